import { SealaneError } from '@sealane/wire';
import {
  AEAD_KEY_LENGTHS,
  AEAD_NONCE_LENGTH,
  AEAD_TAG_LENGTH,
  type AeadAlgorithm,
} from '../provider.ts';

// These throw for a caller's mistake, never for what a peer sent.

const MASK_SAMPLE_LENGTH = 16;

/** `subarray` would clamp a bad range silently, and so protect other bytes than were meant. */
export function checkRange(buffer: Uint8Array, offset: number, length: number): void {
  if (offset >>> 0 !== offset || length >>> 0 !== length || offset + length > buffer.length) {
    throw misuse(`${length} bytes at offset ${offset} do not lie in a buffer of ${buffer.length}`);
  }
}

export function checkAeadKey(algorithm: AeadAlgorithm, key: Uint8Array): void {
  if (key.length !== AEAD_KEY_LENGTHS[algorithm]) {
    throw misuse(`${algorithm} takes a ${AEAD_KEY_LENGTHS[algorithm]}-byte key, not ${key.length}`);
  }
}

export function checkAeadCall(
  nonce: Uint8Array,
  buffer: Uint8Array,
  offset: number,
  length: number,
): void {
  if (nonce.length !== AEAD_NONCE_LENGTH) {
    throw misuse(`a nonce has ${AEAD_NONCE_LENGTH} bytes, not ${nonce.length}`);
  }
  checkRange(buffer, offset, length);
  checkRange(buffer, offset + length, AEAD_TAG_LENGTH);
}

/** RFC 9147 §4.2.3: the ciphertext that the record number mask is made from. */
export function maskSample(buffer: Uint8Array, offset: number): Uint8Array {
  checkRange(buffer, offset, MASK_SAMPLE_LENGTH);
  return buffer.subarray(offset, offset + MASK_SAMPLE_LENGTH);
}

export function unlessDestroyed<Key>(key: Key | undefined): Key {
  if (key === undefined) throw misuse('the key has been destroyed');
  return key;
}

export function misuse(message: string): SealaneError {
  return new SealaneError('ERR_CRYPTO_MISUSE', message);
}
