// PAD (RFC 4820 §3), which a receiver skips.
import { CHUNK_HEADER_LENGTH, ChunkType, writeChunkHeader } from './chunk.ts';

export function writePad(buffer: Uint8Array, offset: number, length: number): void {
  writeChunkHeader(buffer, offset, ChunkType.pad, 0, length);
  // The buffer still holds earlier packets, perhaps of other peers.
  buffer.fill(0, offset + CHUNK_HEADER_LENGTH, offset + length);
}
