// Reads SCTP packets straight from the RFCs' figures, sharing no code with the stack.

import type { Datagram, Network } from '@sealane/simulator';
import { CLIENT } from './pair.ts';

export const Chunk = {
  data: 0,
  init: 1,
  initAck: 2,
  sack: 3,
  abort: 6,
  shutdown: 7,
  shutdownAck: 8,
  shutdownComplete: 14,
  auth: 15,
  iData: 64,
};

export interface TappedChunk {
  type: number;
  flags: number;
  offset: number;
  value: Buffer;
}

export function chunksOf(packet: Uint8Array) {
  const bytes = Buffer.from(packet);
  const chunks: TappedChunk[] = [];
  for (let offset = 12; offset < bytes.length; ) {
    const length = bytes.readUInt16BE(offset + 2);
    const value = bytes.subarray(offset + 4, offset + length);
    chunks.push({ type: bytes[offset], flags: bytes[offset + 1], offset, value });
    offset += Math.ceil(length / 4) * 4;
  }
  return chunks;
}

/** The parameters of an INIT or INIT ACK, each whole and without padding, by type. */
export function parametersOf({ value }: TappedChunk) {
  const parameters = new Map<number, Buffer>();
  for (let offset = 16; offset < value.length; ) {
    const length = value.readUInt16BE(offset + 2);
    parameters.set(value.readUInt16BE(offset), value.subarray(offset, offset + length));
    offset += Math.ceil(length / 4) * 4;
  }
  return parameters;
}

export function decode(datagram: Datagram) {
  const chunks = chunksOf(datagram.bytes);
  const auth = chunks.find(({ type }) => type === Chunk.auth);
  const data = chunks
    .filter(({ type }) => type === Chunk.data || type === Chunk.iData)
    .map(({ type, flags, value }) => {
      const first = (flags & 2) !== 0;
      const payloadOffset = type === Chunk.data ? 12 : 16;
      return {
        tsn: value.readUInt32BE(0),
        streamId: value.readUInt16BE(4),
        first,
        unordered: (flags & 4) !== 0,
        ppid: first ? value.readUInt32BE(payloadOffset - 4) : undefined,
        payload: value.subarray(payloadOffset),
      };
    });
  return {
    from: datagram.from.host === CLIENT.host ? 'client' : 'server',
    bytes: Buffer.from(datagram.bytes),
    chunks,
    auth,
    keyId: auth?.value.readUInt16BE(0),
    hmacId: auth?.value.readUInt16BE(2),
    data,
  };
}

export type TappedPacket = ReturnType<typeof decode>;

/** Records every packet from now on. Those for which `keep` is false are then dropped. */
export function tap(network: Network, keep: (packet: TappedPacket) => boolean = () => true) {
  const packets: TappedPacket[] = [];
  network.filter = (datagram) => {
    const packet = decode(datagram);
    packets.push(packet);
    return keep(packet);
  };
  return packets;
}
