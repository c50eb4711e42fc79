import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { ChunkType, encodeChunk } from '../../packages/sctp/src/packet/chunk.ts';
import { forge } from '../../packages/sctp/test/support/forge.ts';
import { StunWriter } from '../../packages/webrtc/src/stun/writer.ts';

/** Few enough for the smallest socket buffer, so that nothing is lost. */
const BURST = 32;

/** For each port, a numbered packet that the server answers without state, and where the number is. */
const PROBES = {
  sctp: { at: 4, make: (number: number) => forge(number, [encodeChunk(ChunkType.shutdownAck)]) },
  webrtc: {
    at: 8,
    make(number: number) {
      const id = Buffer.alloc(12);
      id.writeUInt32BE(number);
      return new StunWriter('request', id).username('x'.repeat(40)).finish();
    },
  },
};

/** A socket at a loopback address of its own, which sends no faster than the server reads. */
export async function openLine(kind: keyof typeof PROBES, port: number, from = '127.0.0.2') {
  const socket = createSocket('udp4');
  onTestFinished(() => void socket.close());
  await once(socket.bind(0, from), 'listening');
  await new Promise<void>((resolve) => socket.connect(port, '127.0.0.1', resolve));
  socket.on('error', () => {});

  const probe = PROBES[kind];
  let number = 0xf000_0000;
  let unconfirmed = 0;
  let onAnswer = () => {};
  socket.on('message', (packet) => {
    if (packet.length >= probe.at + 4 && packet.readUInt32BE(probe.at) === number) onAnswer();
    else line.onPacket(packet);
  });

  const line = {
    onPacket(_packet: Buffer) {},
    async send(packet: Uint8Array) {
      socket.send(packet);
      if (++unconfirmed >= BURST) await line.settle();
    },
    /** Resolves when the server has handled all that was sent. */
    async settle() {
      const packet = probe.make(++number);
      unconfirmed = 0;
      socket.send(packet);
      const timer = setInterval(() => socket.send(packet), 500).unref();
      socket.once('close', stop);
      await new Promise<void>((resolve) => {
        onAnswer = resolve;
      });
      socket.off('close', stop);
      stop();
      function stop() {
        clearInterval(timer);
      }
    },
  };
  return line;
}

export type Line = Awaited<ReturnType<typeof openLine>>;
