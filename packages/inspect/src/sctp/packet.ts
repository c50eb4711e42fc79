import { crc32c } from '@sealane/checksum';
import { type DecodedChunk, decodePacket } from '@sealane/sctp';
import {
  ChunkType,
  COMMON_HEADER_LENGTH,
  chunkLength,
  destinationPortOf,
  hasCorrectChecksum,
  nextChunk,
  sourcePortOf,
  verificationTagOf,
} from '@sealane/sctp/codecs';
import { DecodeError, writeUint16 } from '@sealane/wire';

export interface Place {
  readonly host: string;
  readonly udpPort: number | undefined;
}

export interface Route {
  readonly carrier: 'ip' | 'udp' | 'decrypted';
  readonly source: Place;
  readonly destination: Place;
}

export interface SctpPacket extends Route {
  readonly bytes: Uint8Array;
  readonly sourcePort: number;
  readonly destinationPort: number;
  readonly tag: number;
  /** The capture's snap length cut it short. A payload then ends in zeros. */
  readonly isSnapped: boolean;
  readonly hasCorrectCrc: boolean;
  readonly chunks: readonly DecodedChunk[];
  /** Why there are no chunks. */
  readonly malformation: string | undefined;
}

/** Of INIT and I-DATA before their variable parts, and enough for DATA and AUTH. */
const FIXED_PART_LENGTH = 20;

/** `bytes` holds at least the common header, and `length` is that of the packet as it was sent. */
export function readSctpPacket(route: Route, bytes: Uint8Array, length: number): SctpPacket {
  const isSnapped = bytes.length < length;
  let chunks: readonly DecodedChunk[] = [];
  let malformation: string | undefined;
  try {
    chunks = decodePacket(isSnapped ? salvage(bytes, length) : bytes).chunks;
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    if (!isSnapped) malformation = error.message;
  }
  return {
    carrier: route.carrier,
    source: route.source,
    destination: route.destination,
    bytes,
    sourcePort: sourcePortOf(bytes),
    destinationPort: destinationPortOf(bytes),
    tag: verificationTagOf(bytes),
    isSnapped,
    hasCorrectCrc: !isSnapped && hasCorrectChecksum(bytes, crc32c),
    chunks,
    malformation,
  };
}

/** Where each chunk begins, as far as their headers can be seen. */
export function* chunkOffsets(bytes: Uint8Array): Generator<number> {
  let at = COMMON_HEADER_LENGTH;
  for (; at + 4 <= bytes.length && chunkLength(bytes, at) >= 4; at = nextChunk(bytes, at)) yield at;
}

/** A well-formed packet of what a snapped one shows: its whole chunks, and the head of the next. */
function salvage(bytes: Uint8Array, length: number): Uint8Array {
  const last = [...chunkOffsets(bytes)].at(-1) ?? COMMON_HEADER_LENGTH;
  const end = last + chunkLength(bytes, last);
  if (end <= bytes.length) return bytes.subarray(0, end);
  if (end > length || bytes.length - last < FIXED_PART_LENGTH) return bytes.subarray(0, last);

  const whole = new Uint8Array(end);
  whole.set(bytes);
  switch (bytes[last]) {
    case ChunkType.init:
    case ChunkType.initAck:
      writeUint16(whole, last + 2, FIXED_PART_LENGTH);
      return whole.subarray(0, last + FIXED_PART_LENGTH);
    case ChunkType.data:
    case ChunkType.iData:
    case ChunkType.auth:
    case ChunkType.cookieEcho:
    case ChunkType.sack:
      return whole;
    default:
      return bytes.subarray(0, last);
  }
}
