import {
  AEAD_NONCE_LENGTH,
  AEAD_TAG_LENGTH,
  type Aead,
  type AeadAlgorithm,
  type CryptoProvider,
} from '@sealane/crypto';
import { readUint32, writeUint16 } from '@sealane/wire';
import {
  ContentType,
  FULL_CONNECTION_ID_OFFSET,
  FULL_EPOCH_OFFSET,
  FULL_HEADER_LENGTH,
  fullHeaderEpoch,
  MAX_PLAINTEXT_LENGTH,
} from './framing.ts';
import {
  additionalDataOf,
  copyRange,
  hasConnectionId,
  nonceFor,
  type OpenedRecord,
  type RecordProtection,
  readFullSequenceNumber,
  unwrapInnerPlaintext,
  writeFullHeader,
} from './protection.ts';

export const FIRST_PROTECTED_EPOCH = 1;

/** An epoch and a sequence number together. */
const RECORD_NUMBER_LENGTH = 8;

export interface TrafficKeys12 {
  readonly key: Uint8Array;
  readonly iv: Uint8Array;
}

/** RFC 5288 §3 sends the last 8 bytes of an AES-GCM nonce. RFC 7905 §2 sends none for ChaCha20. */
export function fixedIvLength(algorithm: AeadAlgorithm): number {
  return AEAD_NONCE_LENGTH - (algorithm === 'chacha20-poly1305' ? 0 : RECORD_NUMBER_LENGTH);
}

/** The AEAD records of RFC 6347 §4.1, or, with a Connection ID, those of RFC 9146 §4. */
export class Protection12 implements RecordProtection {
  readonly version = '1.2';
  readonly carriesData = true;
  readonly epoch: number;
  readonly algorithm: AeadAlgorithm;
  readonly prefix: number;
  readonly overhead: number;
  readonly #headerLength: number;
  /** 1 where the real type follows the content, else 0. */
  readonly #innerTypeLength: number;
  readonly #aead: Aead;
  readonly #iv = new Uint8Array(AEAD_NONCE_LENGTH);
  readonly #connectionId: Uint8Array;

  /** The Connection ID is empty where there is none. */
  constructor(
    crypto: CryptoProvider,
    algorithm: AeadAlgorithm,
    epoch: number,
    keys: TrafficKeys12,
    connectionId: Uint8Array,
  ) {
    this.epoch = epoch;
    this.algorithm = algorithm;
    this.#headerLength = FULL_HEADER_LENGTH + connectionId.length;
    this.#innerTypeLength = connectionId.length > 0 ? 1 : 0;
    this.prefix = this.#headerLength + AEAD_NONCE_LENGTH - fixedIvLength(algorithm);
    this.overhead = this.prefix + this.#innerTypeLength + AEAD_TAG_LENGTH;
    this.#aead = crypto.createAead(algorithm, keys.key);
    this.#iv.set(keys.iv);
    this.#connectionId = connectionId;
  }

  /** RFC 9146 §5 counts the inner type within the 2^14 bytes. */
  maxContent(recordSizeLimit: number): number {
    return Math.min(recordSizeLimit, MAX_PLAINTEXT_LENGTH) - this.#innerTypeLength;
  }

  seal(
    type: number,
    sequenceNumber: number,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): number {
    const id = this.#connectionId;
    const bodyStart = offset + this.#headerLength;
    const start = offset + this.prefix;
    const outerType = id.length > 0 ? ContentType.connectionId : type;
    writeFullHeader(buffer, offset, outerType, this.epoch, sequenceNumber);
    copyRange(id, 0, buffer, offset + FULL_CONNECTION_ID_OFFSET, id.length);
    writeUint16(buffer, bodyStart - 2, length + this.overhead - this.#headerLength);
    // The record number serves as the explicit nonce, where there is one.
    copyRange(buffer, offset + FULL_EPOCH_OFFSET, buffer, bodyStart, start - bodyStart);
    if (id.length > 0) buffer[start + length] = type;

    const textLength = length + this.#innerTypeLength;
    const additionalData = this.#additionalData(buffer, offset, textLength);
    this.#aead.seal(this.#nonce(buffer, offset), additionalData, buffer, start, textLength);
    return length + this.overhead;
  }

  matches(buffer: Uint8Array, offset: number): boolean {
    return fullHeaderEpoch(buffer, offset) === this.epoch;
  }

  open(
    buffer: Uint8Array,
    offset: number,
    length: number,
    _expected: number,
    opened: OpenedRecord,
  ): boolean {
    const id = this.#connectionId;
    const expectsId = id.length > 0;
    if (length < this.overhead) return false;
    if ((buffer[offset] === ContentType.connectionId) !== expectsId) return false;
    if (!hasConnectionId(buffer, offset + FULL_CONNECTION_ID_OFFSET, id)) return false;

    const start = offset + this.prefix;
    const textLength = length - this.prefix - AEAD_TAG_LENGTH;
    const additionalData = this.#additionalData(buffer, offset, textLength);
    const nonce = this.#nonce(buffer, offset);
    if (!this.#aead.open(nonce, additionalData, buffer, start, textLength)) return false;
    opened.type = buffer[offset];
    opened.sequenceNumber = readFullSequenceNumber(buffer, offset);
    opened.start = start;
    opened.end = start + textLength;
    if (expectsId) unwrapInnerPlaintext(buffer, opened);
    return true;
  }

  destroy(): void {
    this.#aead.destroy();
    this.#iv.fill(0);
  }

  #nonce(buffer: Uint8Array, offset: number): Uint8Array {
    const isExplicit = this.prefix > this.#headerLength;
    const at = offset + (isExplicit ? this.#headerLength : FULL_EPOCH_OFFSET);
    return nonceFor(this.#iv, readUint32(buffer, at), readUint32(buffer, at + 4));
  }

  #additionalData(buffer: Uint8Array, offset: number, textLength: number): Uint8Array {
    const idLength = this.#connectionId.length;
    let data: Uint8Array;
    if (idLength === 0) {
      // RFC 5246 §6.2.3.3: record number, type, version, length.
      data = additionalDataOf(FULL_HEADER_LENGTH);
      copyRange(buffer, offset + FULL_EPOCH_OFFSET, data, 0, RECORD_NUMBER_LENGTH);
      copyRange(buffer, offset, data, RECORD_NUMBER_LENGTH, FULL_EPOCH_OFFSET);
    } else {
      // RFC 9146 §5.3: a placeholder, the outer type, the ID's length, and then the header.
      const headerStart = RECORD_NUMBER_LENGTH + 2;
      data = additionalDataOf(headerStart + this.#headerLength);
      data.fill(0xff, 0, RECORD_NUMBER_LENGTH);
      data[RECORD_NUMBER_LENGTH] = ContentType.connectionId;
      data[RECORD_NUMBER_LENGTH + 1] = idLength;
      copyRange(buffer, offset, data, headerStart, this.#headerLength);
    }
    writeUint16(data, data.length - 2, textLength);
    return data;
  }
}
