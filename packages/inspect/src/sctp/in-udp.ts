// RFC 6951 lets SCTP use any UDP port, so it has to be known by its shape.
import {
  ChunkType,
  COMMON_HEADER_LENGTH,
  chunkLength,
  isWellFramed,
  nextChunk,
} from '@sealane/sctp/codecs';
import { readUint32 } from '@sealane/wire';
import { chunkOffsets, type SctpPacket } from './packet.ts';

export const SCTP_OVER_UDP_PORT = 9899;

const CHUNK_TYPES: ReadonlySet<number> = new Set(Object.values(ChunkType));

/** A quick test, which most other traffic fails. `length` is that of the datagram as it was sent. */
export function isFramedAsSctp(bytes: Uint8Array, length: number): boolean {
  if (bytes.length === length) return isWellFramed(bytes);
  const offsets = [...chunkOffsets(bytes)];
  return (
    offsets.every((at) => CHUNK_TYPES.has(bytes[at])) &&
    offsets.some((at) => nextChunk(bytes, at) === length)
  );
}

/** Of a packet that is framed as SCTP. A wrong checksum must not hide it. */
export function isConvincing({ hasCorrectCrc, chunks, bytes, isSnapped }: SctpPacket): boolean {
  if (hasCorrectCrc) return true;
  const isPadded = isSnapped || bytes.length % 4 === 0;
  return isPadded && chunks.length > 0 && chunks.every(({ name }) => name !== 'unknown');
}

/**
 * With segmentation offload, a capture on the sending or receiving machine shows a run of
 * datagrams as one. All but the last have the same length, and all have the same ports and tag.
 */
export function segmentLength(bytes: Uint8Array, length: number): number {
  let at = COMMON_HEADER_LENGTH;
  while (at + COMMON_HEADER_LENGTH <= bytes.length && chunkLength(bytes, at) >= 4) {
    at = nextChunk(bytes, at);
    const repeatsHeader =
      at + COMMON_HEADER_LENGTH < bytes.length &&
      readUint32(bytes, at) === readUint32(bytes, 0) &&
      readUint32(bytes, at + 4) === readUint32(bytes, 4);
    if (repeatsHeader) return at;
  }
  return length;
}
