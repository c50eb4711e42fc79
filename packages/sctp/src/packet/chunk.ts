// RFC 9260 §3.2: what all chunks share.
import { DecodeError, EMPTY_BYTES, paddedToFour, readUint16, writeUint16 } from '@sealane/wire';

export const ChunkType = {
  data: 0,
  init: 1,
  initAck: 2,
  sack: 3,
  heartbeat: 4,
  heartbeatAck: 5,
  abort: 6,
  shutdown: 7,
  shutdownAck: 8,
  error: 9,
  cookieEcho: 10,
  cookieAck: 11,
  shutdownComplete: 14,
  auth: 15,
  iData: 64,
  asconfAck: 128,
  reConfig: 130,
  pad: 132,
  forwardTsn: 192,
  asconf: 193,
  iForwardTsn: 194,
} as const;

export const CHUNK_HEADER_LENGTH = 4;

/** The T bit of ABORT and SHUTDOWN COMPLETE: the verification tag is the sender's own. */
export const REFLECTED_TAG = 0x01;

/** Set in a chunk type if a receiver that does not know it goes on with the packet. */
export const UNKNOWN_CHUNK_SKIP = 0x80;
/** Set in a chunk type if a receiver that does not know it says so. */
export const UNKNOWN_CHUNK_REPORT = 0x40;

export function chunkFlags(packet: Uint8Array, offset: number): number {
  return packet[offset + 1];
}

/** With the header, without the padding. */
export function chunkLength(packet: Uint8Array, offset: number): number {
  return readUint16(packet, offset + 2);
}

export function nextChunk(packet: Uint8Array, offset: number): number {
  return offset + paddedToFour(chunkLength(packet, offset));
}

/** A view of what follows the header. */
export function chunkValue(packet: Uint8Array, offset: number): Uint8Array {
  return packet.subarray(offset + CHUNK_HEADER_LENGTH, offset + chunkLength(packet, offset));
}

/** The chunk's length, which must be `minimum` or more. */
export function checkedChunkLength(packet: Uint8Array, offset: number, minimum: number): number {
  const length = chunkLength(packet, offset);
  if (length < minimum) {
    throw new DecodeError(`chunk type ${packet[offset]} needs ${minimum} bytes, and has ${length}`);
  }
  return length;
}

export function writeChunkHeader(
  buffer: Uint8Array,
  offset: number,
  type: number,
  flags: number,
  length: number,
): void {
  buffer[offset] = type;
  buffer[offset + 1] = flags;
  writeUint16(buffer, offset + 2, length);
}

/**
 * A whole chunk, without padding. This and `chunkValue` are the whole codec of the chunks that are
 * empty or opaque: COOKIE ECHO, COOKIE ACK, SHUTDOWN ACK and SHUTDOWN COMPLETE.
 */
export function encodeChunk(type: number, value = EMPTY_BYTES, flags = 0): Uint8Array {
  const chunk = new Uint8Array(CHUNK_HEADER_LENGTH + value.length);
  writeChunkHeader(chunk, 0, type, flags, chunk.length);
  chunk.set(value, CHUNK_HEADER_LENGTH);
  return chunk;
}
