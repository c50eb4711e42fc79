// One SCTP-AUTH key signs both directions, and the HMAC leaves out the common header. So we repeat
// the verification tag behind the AUTH chunk, in a PAD chunk that a peer skips (RFC 4820 §3), and
// know by it a packet of ours that is sent back to us.
import { readUint32, writeUint32 } from '@sealane/wire';
import {
  CHUNK_HEADER_LENGTH,
  ChunkType,
  chunkLength,
  nextChunk,
  writeChunkHeader,
} from '../packet/chunk.ts';
import type { VerificationTag } from '../packet/numbers.ts';

export const MARK_LENGTH = CHUNK_HEADER_LENGTH + 4;

/**
 * The mark comes as late as it can, since peers look for a COOKIE ECHO or an ASCONF right behind
 * the AUTH chunk. But no control chunk may follow these (RFC 9260 §3.3.7, §6.10).
 */
export function followsMark(type: number): boolean {
  return type === ChunkType.data || type === ChunkType.iData || type === ChunkType.abort;
}

export function writeMark(buffer: Uint8Array, offset: number, tag: VerificationTag): void {
  writeChunkHeader(buffer, offset, ChunkType.pad, 0, MARK_LENGTH);
  writeUint32(buffer, offset + CHUNK_HEADER_LENGTH, tag);
}

/** Whether the chunks from `offset` on have the mark of a packet that was sent with this tag. */
export function hasMark(packet: Uint8Array, offset: number, tag: VerificationTag): boolean {
  for (
    let at = offset;
    at < packet.length && !followsMark(packet[at]);
    at = nextChunk(packet, at)
  ) {
    const isMark = packet[at] === ChunkType.pad && chunkLength(packet, at) === MARK_LENGTH;
    if (isMark && readUint32(packet, at + CHUNK_HEADER_LENGTH) === tag) return true;
  }
  return false;
}
