import {
  AEAD_TAG_LENGTH,
  type Aead,
  type AeadAlgorithm,
  type CryptoProvider,
  type RecordNumberMask,
} from '@sealane/crypto';
import { copyBytes, writeUint16 } from '@sealane/wire';
import { isUnifiedHeader, MAX_PLAINTEXT_LENGTH, measureHeader, UnifiedFlag } from './framing.ts';
import {
  additionalDataOf,
  copyRange,
  hasConnectionId,
  nonceFor,
  type OpenedRecord,
  type RecordProtection,
  TWO_TO_32,
  unwrapInnerPlaintext,
} from './protection.ts';

/** RFC 9147 §6.1. */
export const HANDSHAKE_EPOCH = 2;
export const FIRST_APPLICATION_EPOCH = 3;

export interface TrafficKeys13 {
  readonly key: Uint8Array;
  readonly iv: Uint8Array;
  readonly sequenceKey: Uint8Array;
}

/** DTLSCiphertext (RFC 9147 §4). It reads every form of header, and writes the longest. */
export class Protection13 implements RecordProtection {
  readonly version = '1.3';
  readonly epoch: number;
  readonly algorithm: AeadAlgorithm;
  readonly carriesData: boolean;
  readonly prefix: number;
  readonly overhead: number;
  readonly #flags: number;
  readonly #aead: Aead;
  readonly #mask: RecordNumberMask;
  readonly #iv: Uint8Array;
  readonly #connectionId: Uint8Array;

  /** The Connection ID is empty where there is none. Its bytes are read anew for each record. */
  constructor(
    crypto: CryptoProvider,
    algorithm: AeadAlgorithm,
    epoch: number,
    keys: TrafficKeys13,
    connectionId: Uint8Array,
  ) {
    this.epoch = epoch;
    this.algorithm = algorithm;
    this.carriesData = epoch >= FIRST_APPLICATION_EPOCH;
    this.#flags =
      UnifiedFlag.fixed |
      (connectionId.length > 0 ? UnifiedFlag.connectionId : 0) |
      UnifiedFlag.longSequence |
      UnifiedFlag.length |
      (epoch & UnifiedFlag.epoch);
    this.prefix = measureHeader(this.#flags, connectionId.length);
    this.overhead = this.prefix + 1 + AEAD_TAG_LENGTH;
    this.#aead = crypto.createAead(algorithm, keys.key);
    this.#mask = crypto.createRecordNumberMask(algorithm, keys.sequenceKey);
    this.#iv = copyBytes(keys.iv);
    this.#connectionId = connectionId;
  }

  maxContent(recordSizeLimit: number): number {
    return Math.min(recordSizeLimit - 1, MAX_PLAINTEXT_LENGTH);
  }

  seal(
    type: number,
    sequenceNumber: number,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): number {
    const { prefix } = this;
    const start = offset + prefix;
    const header = additionalDataOf(prefix);
    header[0] = this.#flags;
    copyRange(this.#connectionId, 0, header, 1, this.#connectionId.length);
    writeUint16(header, prefix - 4, sequenceNumber & 0xffff);
    writeUint16(header, prefix - 2, length + 1 + AEAD_TAG_LENGTH);

    buffer[start + length] = type;
    this.#aead.seal(this.#nonce(sequenceNumber), header, buffer, start, length + 1);
    copyRange(header, 0, buffer, offset, prefix);
    writeUint16(buffer, start - 4, sequenceNumber ^ this.#mask.compute(buffer, start));
    return length + this.overhead;
  }

  matches(buffer: Uint8Array, offset: number): boolean {
    const flags = buffer[offset];
    return isUnifiedHeader(flags) && ((flags ^ this.#flags) & UnifiedFlag.epoch) === 0;
  }

  open(
    buffer: Uint8Array,
    offset: number,
    length: number,
    expected: number,
    opened: OpenedRecord,
  ): boolean {
    const flags = buffer[offset];
    const id = this.#connectionId;
    // RFC 9147 §4 wants the ID in every datagram, which lets a later record of one go without.
    const namesId = (flags & UnifiedFlag.connectionId) !== 0;
    if (namesId && (id.length === 0 || !hasConnectionId(buffer, offset + 1, id))) return false;

    const headerLength = measureHeader(flags, id.length);
    const start = offset + headerLength;
    const textLength = length - headerLength - AEAD_TAG_LENGTH;
    if (textLength < 1) return false;

    const header = additionalDataOf(headerLength);
    copyRange(buffer, offset, header, 0, headerLength);
    const mask = this.#mask.compute(buffer, start);
    const at = namesId ? 1 + id.length : 1;
    header[at] ^= mask >>> 8;
    let sequenceNumber: number;
    if (flags & UnifiedFlag.longSequence) {
      header[at + 1] ^= mask;
      sequenceNumber = expandSequenceNumber((header[at] << 8) | header[at + 1], 16, expected);
    } else {
      sequenceNumber = expandSequenceNumber(header[at], 8, expected);
    }

    const nonce = this.#nonce(sequenceNumber);
    if (!this.#aead.open(nonce, header, buffer, start, textLength)) return false;
    opened.sequenceNumber = sequenceNumber;
    opened.start = start;
    opened.end = start + textLength;
    unwrapInnerPlaintext(buffer, opened);
    return true;
  }

  destroy(): void {
    this.#aead.destroy();
    this.#mask.destroy();
    this.#iv.fill(0);
  }

  #nonce(sequenceNumber: number): Uint8Array {
    return nonceFor(this.#iv, Math.floor(sequenceNumber / TWO_TO_32), sequenceNumber >>> 0);
  }
}

/** RFC 9147 §4.2.2: of the numbers that end in these bits, the closest to the one expected. */
export function expandSequenceNumber(lowBits: number, bitCount: number, expected: number): number {
  const shift = 32 - bitCount;
  const closest = expected + (((lowBits - expected) << shift) >> shift);
  return closest < 0 ? lowBits : closest;
}
