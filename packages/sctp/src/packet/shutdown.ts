// SHUTDOWN (RFC 9260 §3.3.8).
import { ByteReader } from '@sealane/wire';
import { ChunkType, chunkValue, encodeChunk } from './chunk.ts';
import type { Tsn } from './numbers.ts';
import { encodeUint32 } from './parameter.ts';

/** Its one field, the cumulative TSN ack. */
export function readShutdown(packet: Uint8Array, offset: number): Tsn {
  return new ByteReader(chunkValue(packet, offset)).uint32() as Tsn;
}

export function encodeShutdown(cumulativeTsnAck: Tsn): Uint8Array {
  return encodeChunk(ChunkType.shutdown, encodeUint32(cumulativeTsnAck));
}
