// FORWARD TSN (RFC 3758 §3.2) and I-FORWARD-TSN (RFC 8260 §2.3.1).
import { ByteReader, ByteWriter } from '@sealane/wire';
import { ChunkType, chunkValue, encodeChunk } from './chunk.ts';
import type { StreamId, Tsn } from './numbers.ts';

export type ForwardTsnType = typeof ChunkType.forwardTsn | typeof ChunkType.iForwardTsn;

export const FORWARD_TSN_HEADER_LENGTH = 8;

/** The last message that a stream gives up. Only I-FORWARD-TSN names unordered ones. */
export interface SkippedMessage {
  readonly streamId: StreamId;
  readonly unordered: boolean;
  readonly messageNumber: number;
}

export interface ForwardTsn {
  readonly newCumulativeTsn: Tsn;
  readonly skipped: readonly SkippedMessage[];
}

export function skippedMessageLength(type: ForwardTsnType): number {
  return type === ChunkType.iForwardTsn ? 8 : 4;
}

export function readForwardTsn(packet: Uint8Array, offset: number): ForwardTsn {
  const interleaved = packet[offset] === ChunkType.iForwardTsn;
  const reader = new ByteReader(chunkValue(packet, offset));
  const newCumulativeTsn = reader.uint32() as Tsn;
  const skipped: SkippedMessage[] = [];
  while (reader.remaining > 0) {
    skipped.push({
      streamId: reader.uint16() as StreamId,
      unordered: interleaved && (reader.uint16() & 1) === 1,
      messageNumber: interleaved ? reader.uint32() : reader.uint16(),
    });
  }
  return { newCumulativeTsn, skipped };
}

export function encodeForwardTsn(type: ForwardTsnType, forward: ForwardTsn): Uint8Array {
  const writer = new ByteWriter().uint32(forward.newCumulativeTsn);
  for (const { streamId, unordered, messageNumber } of forward.skipped) {
    writer.uint16(streamId);
    if (type === ChunkType.iForwardTsn) writer.uint16(unordered ? 1 : 0).uint32(messageNumber);
    else writer.uint16(messageNumber & 0xffff);
  }
  return encodeChunk(type, writer.finish());
}
