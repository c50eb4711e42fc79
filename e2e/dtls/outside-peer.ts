import { spawn } from 'node:child_process';
import { type TestContext, vi } from 'vitest';
import { Peer, type PeerOptions, type Role } from '../../packages/dtls/test/pair.ts';
import { bindUdp, LOOPBACK } from '../support/sockets.ts';

export const EXPORTER_LABEL = 'EXPORTER-sealane-test';

export function eventually<Value>(check: () => Value) {
  return vi.waitFor(check, { timeout: 15_000, interval: 5 });
}

/** Runs a program until the test ends, and collects what it prints. */
export function launch(context: TestContext, command: string, args: string[], cwd?: string) {
  const child = spawn(command, args, { cwd });
  const program = {
    output: '',
    exitCode: null as number | null,
    type: (text: string) => child.stdin.write(text),
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (bytes) => {
      program.output += bytes;
    });
  }
  child.stdin.on('error', () => {});
  child.on('close', (code) => {
    program.exitCode = code;
  });
  context.onTestFailed(() => console.error(program.output));
  context.onTestFinished(() => void child.kill());
  return program;
}

/** Our side, on a loopback socket. A server answers whoever writes to it first. */
export async function startPeer(
  context: TestContext,
  role: Role,
  options: PeerOptions,
  serverPort?: number,
  /** Returning false loses the datagram. */
  passes: (direction: 'in' | 'out', peer: Peer) => boolean = () => true,
) {
  const socket = await bindUdp(0, context);
  const peer = new Peer(role, { groups: undefined, verifyAddress: true, ...options });
  const datagrams: Uint8Array[] = [];
  let remotePort = serverPort;
  let timer: NodeJS.Timeout | undefined;

  const flush = () => {
    for (const packet of peer.poll(performance.now())) {
      if (passes('out', peer)) socket.send(packet, remotePort, LOOPBACK);
    }
    clearTimeout(timer);
    timer = setTimeout(
      () => {
        peer.dtls.handleTimeout(performance.now());
        flush();
      },
      Math.min(peer.dtls.nextDeadline() - performance.now(), 60_000),
    );
  };
  // Loopback keeps order and loses nothing, so it can stand in for SCTP.
  const takeAsMessages = (packet: Buffer) => {
    for (let at = 0; at < packet.length; at += 13 + packet.readUInt16BE(at + 11)) {
      const record = packet.subarray(at, at + 13 + packet.readUInt16BE(at + 11));
      const result = peer.dtls.openRecord(record, 0);
      if (typeof result !== 'string') peer.received.push(Buffer.from(result).toString());
      flush();
    }
  };
  socket.on('message', (packet, sender) => {
    remotePort ??= sender.port;
    if (!passes('in', peer)) return;
    datagrams.push(new Uint8Array(packet));
    if (options.carrier === 'sctp') takeAsMessages(packet);
    else peer.dtls.handlePacket(packet, performance.now());
    flush();
  });
  context.onTestFinished(() => clearTimeout(timer));
  peer.dtls.start(performance.now());
  flush();

  return Object.assign(peer, {
    port: socket.address().port,
    /** As they arrived. */
    datagrams,
    flush,
    send: (text: string) => socket.send(peer.seal(text), remotePort, LOOPBACK),
    exported: () => Buffer.from(peer.dtls.exportKeyingMaterial(EXPORTER_LABEL, 64)).toString('hex'),
    async untilConnected() {
      await eventually(() => {
        if (!peer.connected && !peer.error) throw new Error('the handshake has not finished');
      });
      if (!peer.connected) throw peer.error;
    },
  });
}
