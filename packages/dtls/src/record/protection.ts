import { AEAD_NONCE_LENGTH, type AeadAlgorithm } from '@sealane/crypto';
import { readUint16, readUint32, writeUint16, writeUint32 } from '@sealane/wire';
import { VERSION_CODES } from '../algorithms.ts';
import type { DtlsVersion } from '../types.ts';
import { FULL_EPOCH_OFFSET, FULL_SEQUENCE_OFFSET, recordConnectionIdOffset } from './framing.ts';

/** Where a record's content lies once it is open. One is reused for every record. */
export interface OpenedRecord {
  type: number;
  sequenceNumber: number;
  start: number;
  end: number;
}

/** The record format and the keys of one epoch in one direction. It works in place. */
export interface RecordProtection {
  readonly epoch: number;
  /** Both are undefined for plaintext, which is the same in either version. */
  readonly version: DtlsVersion | undefined;
  readonly algorithm: AeadAlgorithm | undefined;
  /** Whether application data may travel in this epoch. */
  readonly carriesData: boolean;
  /** The bytes that `seal` puts before the content. */
  readonly prefix: number;
  /** All the bytes that `seal` adds. */
  readonly overhead: number;
  /** The longest content that fits the peer's record_size_limit (RFC 8449 §4). */
  maxContent(recordSizeLimit: number): number;
  /** The content stands at `offset + prefix`. Returns the record's length. */
  seal(
    type: number,
    sequenceNumber: number,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): number;
  /** Whether the header at `offset` names this epoch. */
  matches(buffer: Uint8Array, offset: number): boolean;
  /** Takes a record that framing has measured. `expected` is one past the highest number opened. */
  open(
    buffer: Uint8Array,
    offset: number,
    length: number,
    expected: number,
    opened: OpenedRecord,
  ): boolean;
  destroy(): void;
}

export const TWO_TO_32 = 2 ** 32;

// Providers are synchronous and keep nothing, so all connections can share these.
const nonce = new Uint8Array(AEAD_NONCE_LENGTH);
const additionalDataByLength: Uint8Array[] = [];

/** The IV, XORed with a 64-bit number given in two halves. Valid until the next call. */
export function nonceFor(iv: Uint8Array, high: number, low: number): Uint8Array {
  writeUint32(nonce, 0, readUint32(iv, 0));
  writeUint32(nonce, 4, readUint32(iv, 4) ^ high);
  writeUint32(nonce, 8, readUint32(iv, 8) ^ low);
  return nonce;
}

/** Room for additional data of exactly this length. Valid until the next call. */
export function additionalDataOf(length: number): Uint8Array {
  additionalDataByLength[length] ??= new Uint8Array(length);
  return additionalDataByLength[length];
}

/** For a few bytes, a loop is cheaper than the view that `set` would need. */
export function copyRange(
  source: Uint8Array,
  sourceOffset: number,
  target: Uint8Array,
  targetOffset: number,
  length: number,
): void {
  for (let index = 0; index < length; index++) {
    target[targetOffset + index] = source[sourceOffset + index];
  }
}

export function hasConnectionId(buffer: Uint8Array, offset: number, id: Uint8Array): boolean {
  for (let index = 0; index < id.length; index++) {
    if (buffer[offset + index] !== id[index]) return false;
  }
  return true;
}

/** Whether the record at `offset` has a Connection ID, and not this one. */
export function namesOtherId(buffer: Uint8Array, offset: number, id: Uint8Array): boolean {
  const idOffset = recordConnectionIdOffset(buffer.subarray(offset));
  return idOffset >= 0 && !hasConnectionId(buffer, offset + idOffset, id);
}

/** RFC 9147 §4, RFC 9146 §4: the real type is the last byte that is not padding, or else 0. */
export function unwrapInnerPlaintext(buffer: Uint8Array, opened: OpenedRecord): void {
  opened.type = 0;
  while (opened.type === 0 && opened.end > opened.start) opened.type = buffer[--opened.end];
}

/** Writes a full header up to the end of its sequence number. */
export function writeFullHeader(
  buffer: Uint8Array,
  offset: number,
  type: number,
  epoch: number,
  sequenceNumber: number,
): void {
  buffer[offset] = type;
  writeUint16(buffer, offset + 1, VERSION_CODES['1.2']);
  writeUint16(buffer, offset + FULL_EPOCH_OFFSET, epoch);
  writeUint16(buffer, offset + FULL_SEQUENCE_OFFSET, Math.floor(sequenceNumber / TWO_TO_32));
  writeUint32(buffer, offset + FULL_SEQUENCE_OFFSET + 2, sequenceNumber >>> 0);
}

export function readFullSequenceNumber(buffer: Uint8Array, offset: number): number {
  const start = offset + FULL_SEQUENCE_OFFSET;
  return readUint16(buffer, start) * TWO_TO_32 + readUint32(buffer, start + 2);
}
