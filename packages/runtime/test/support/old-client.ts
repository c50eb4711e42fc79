import { createSocket } from 'node:dgram';
import { type Host, type Network, routeBetween } from '@sealane/simulator';
import { onTestFinished } from 'vitest';
import { OldPeer } from '../../../dtls-sctp/test/support/old-peer.ts';
import { CLIENT, SERVER } from '../../../dtls-sctp/test/support/pair.ts';
import { Security } from '../../src/dtls-sctp/security.ts';
import { clientSecurity } from './pairs.ts';

/** The simulator's RFC 6083 node, as a client on a real socket. */
export function startOldClient(port: number) {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  const startedAt = performance.now();
  let host: Host;
  const network = {
    now: 0,
    attach(_address: unknown, attached: Host) {
      host = attached;
    },
  };
  const { credentials } = new Security(clientSecurity);
  const peer = new OldPeer(network as unknown as Network, 'client', { dtls: { credentials } });

  socket.on('message', (packet) =>
    host.handlePacket(packet, network.now, routeBetween(CLIENT, SERVER)),
  );
  const timer = setInterval(() => {
    network.now = performance.now() - startedAt;
    host.handleTimeout(network.now);
    while (host.poll(network.now, (packet) => socket.send(Buffer.from(packet), port, '127.0.0.1')));
  }, 2);
  onTestFinished(() => {
    clearInterval(timer);
    socket.close();
  });
  return peer;
}
