// RFC 9260 §3.1: the common header, and the framing of the chunks behind it.
import { readUint16, readUint32, writeUint16, writeUint32 } from '@sealane/wire';
import { CHUNK_HEADER_LENGTH, ChunkType, chunkLength, nextChunk } from './chunk.ts';
import type { VerificationTag } from './numbers.ts';

export const COMMON_HEADER_LENGTH = 12;

export interface CommonHeader {
  readonly sourcePort: number;
  readonly destinationPort: number;
  readonly verificationTag: VerificationTag;
}

export function sourcePortOf(packet: Uint8Array): number {
  return readUint16(packet, 0);
}

export function destinationPortOf(packet: Uint8Array): number {
  return readUint16(packet, 2);
}

export function verificationTagOf(packet: Uint8Array): VerificationTag {
  return readUint32(packet, 4) as VerificationTag;
}

/** Leaves the checksum zero. */
export function writeCommonHeader(buffer: Uint8Array, offset: number, header: CommonHeader): void {
  writeUint16(buffer, offset, header.sourcePort);
  writeUint16(buffer, offset + 2, header.destinationPort);
  writeUint32(buffer, offset + 4, header.verificationTag);
  writeUint32(buffer, offset + 8, 0);
}

/**
 * Whether there are ports and chunks, every chunk lies inside the packet, and INIT, INIT ACK and
 * SHUTDOWN COMPLETE stand alone (§6.10). The chunks' readers rely on it.
 */
export function isWellFramed(packet: Uint8Array): boolean {
  if (packet.length <= COMMON_HEADER_LENGTH) return false;
  if (sourcePortOf(packet) === 0 || destinationPortOf(packet) === 0) return false;
  for (let offset = COMMON_HEADER_LENGTH; offset < packet.length; ) {
    if (offset + CHUNK_HEADER_LENGTH > packet.length) return false;
    const length = chunkLength(packet, offset);
    if (length < CHUNK_HEADER_LENGTH || offset + length > packet.length) return false;
    const next = nextChunk(packet, offset);
    const bundled = offset > COMMON_HEADER_LENGTH || next < packet.length;
    if (bundled && mustStandAlone(packet[offset])) return false;
    offset = next;
  }
  // §8.5.1 A: the tag is zero for an INIT, and for nothing else.
  return (verificationTagOf(packet) === 0) === (packet[COMMON_HEADER_LENGTH] === ChunkType.init);
}

function mustStandAlone(type: number): boolean {
  const { init, initAck, shutdownComplete } = ChunkType;
  return type === init || type === initAck || type === shutdownComplete;
}

/** The offset of the first chunk, passing over an AUTH chunk that others follow. */
export function leadingChunk(packet: Uint8Array): number {
  if (packet[COMMON_HEADER_LENGTH] !== ChunkType.auth) return COMMON_HEADER_LENGTH;
  const second = nextChunk(packet, COMMON_HEADER_LENGTH);
  return second < packet.length ? second : COMMON_HEADER_LENGTH;
}

/** The offset of the first chunk of this type. */
export function findChunk(packet: Uint8Array, type: number): number | undefined {
  for (let at = COMMON_HEADER_LENGTH; at < packet.length; at = nextChunk(packet, at)) {
    if (packet[at] === type) return at;
  }
  return undefined;
}
