import { nodeCrypto } from '@sealane/crypto/node';
import { EndpointHost, routeBetween } from '@sealane/simulator';
import { describe } from 'vitest';
import { CLIENT, channelScenarios, SERVER, type Stack } from '../../session/test/scenarios.ts';
import { DtlsSctpEndpoint, type DtlsSctpEvent, type DtlsSctpSession } from '../src/index.ts';
import { credentialsOf, SCTP_PORT, VERSIONS, type Version } from './support/pair.ts';

function dtlsSctpStack(version: Version): Stack {
  return (network, ...peers) => {
    for (const [index, role] of (['client', 'server'] as const).entries()) {
      const peer = peers[index];
      const attach = (session: DtlsSctpSession) =>
        peer.attach(session, { parity: role === 'client' ? 'even' : 'odd', firstStreamId: 1 });
      const endpoint = new DtlsSctpEndpoint({
        crypto: nodeCrypto,
        credentials: credentialsOf(role),
        lowerLayer: 'udp',
        localPort: SCTP_PORT,
        maxPacketSize: 1232,
        listen: role === 'server',
        dtls: { versions: [version], groups: ['X25519', 'P-256'] },
        handshakeTimeout: 120_000,
        rekey: { bytes: 300_000 },
      });
      const host = new EndpointHost<DtlsSctpEvent, DtlsSctpSession>(endpoint, (event, session) => {
        if (!peer.transport) attach(session);
        if (event.type === 'verify-certificate') {
          const verdict = { identity: 'peer', validUntil: Infinity };
          session.acceptCertificate(event.handshakeId, verdict, network.now);
        } else if (event.type !== 'rekeyed' && event.type !== 'warning') peer.handleEvent(event);
      });
      network.attach(role === 'client' ? CLIENT : SERVER, host);
      if (role === 'server') continue;
      const session = endpoint.connect(routeBetween(CLIENT, SERVER), SCTP_PORT, network.now);
      host.sessions.add(session);
      attach(session);
    }
  };
}

describe.for(VERSIONS)('channels over DTLS %s over SCTP', (version) => {
  channelScenarios(dtlsSctpStack(version));
});
