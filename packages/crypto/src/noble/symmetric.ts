import { ecb, gcm } from '@noble/ciphers/aes.js';
import { chacha20poly1305, hchacha } from '@noble/ciphers/chacha.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha1 } from '@noble/hashes/legacy.js';
import { sha256, sha384, sha512 } from '@noble/hashes/sha2.js';
import { copyBytes, readUint16 } from '@sealane/wire';
import {
  AEAD_TAG_LENGTH,
  type Aead,
  type AeadAlgorithm,
  HASH_LENGTHS,
  type HashAlgorithm,
  type Mac,
  type RecordNumberMask,
} from '../provider.ts';
import {
  checkAeadCall,
  checkAeadKey,
  checkRange,
  maskSample,
  unlessDestroyed,
} from '../shared/checks.ts';
import { unlessRefused } from '../shared/refusal.ts';

export const HASHES = { sha1, sha256, sha384, sha512 } as const;

const CHACHA_CONSTANT = new TextEncoder().encode('expand 32-byte k');

class KeyCopy {
  #bytes: Uint8Array | undefined;

  constructor(key: Uint8Array) {
    this.#bytes = copyBytes(key);
  }

  get bytes(): Uint8Array {
    return unlessDestroyed(this.#bytes);
  }

  readonly destroy = (): void => {
    this.#bytes?.fill(0);
    this.#bytes = undefined;
  };
}

export function createAead(algorithm: AeadAlgorithm, keyBytes: Uint8Array): Aead {
  checkAeadKey(algorithm, keyBytes);
  const key = new KeyCopy(keyBytes);
  const createCipher = algorithm === 'chacha20-poly1305' ? chacha20poly1305 : gcm;
  return {
    seal(nonce, additionalData, buffer, offset, length) {
      checkAeadCall(nonce, buffer, offset, length);
      const cipher = createCipher(key.bytes, nonce, additionalData);
      buffer.set(cipher.encrypt(buffer.subarray(offset, offset + length)), offset);
    },
    open(nonce, additionalData, buffer, offset, length) {
      checkAeadCall(nonce, buffer, offset, length);
      const cipher = createCipher(key.bytes, nonce, additionalData);
      const sealed = buffer.subarray(offset, offset + length + AEAD_TAG_LENGTH);
      const plaintext = unlessRefused(() => cipher.decrypt(sealed));
      if (plaintext) buffer.set(plaintext, offset);
      return plaintext !== undefined;
    },
    destroy: key.destroy,
  };
}

export function createMac(algorithm: HashAlgorithm, keyBytes: Uint8Array): Mac {
  const key = new KeyCopy(keyBytes);
  return {
    length: HASH_LENGTHS[algorithm],
    compute(buffer, offset, length, output, outputOffset) {
      checkRange(buffer, offset, length);
      checkRange(output, outputOffset, HASH_LENGTHS[algorithm]);
      const data = buffer.subarray(offset, offset + length);
      output.set(hmac(HASHES[algorithm], key.bytes, data), outputOffset);
    },
    destroy: key.destroy,
  };
}

export function createRecordNumberMask(
  algorithm: AeadAlgorithm,
  keyBytes: Uint8Array,
): RecordNumberMask {
  checkAeadKey(algorithm, keyBytes);
  const key = new KeyCopy(keyBytes);
  const mask = algorithm === 'chacha20-poly1305' ? chachaMask : aesMask;
  return {
    compute: (buffer, offset) => mask(key.bytes, copyBytes(maskSample(buffer, offset))),
    destroy: key.destroy,
  };
}

function aesMask(key: Uint8Array, sample: Uint8Array): number {
  return readUint16(ecb(key, { disablePadding: true }).encrypt(sample), 0);
}

/**
 * Noble's `chacha20` throws for the block counter 2^32 - 1, which a sample can hold. HChaCha20 takes
 * any, and gives the same first word but for the final addition of the constant.
 */
function chachaMask(key: Uint8Array, sample: Uint8Array): number {
  const words = (bytes: Uint8Array): Uint32Array => new Uint32Array(bytes.buffer);
  const block = new Uint8Array(32);
  hchacha(words(CHACHA_CONSTANT), words(key), words(sample), words(block));
  const low = block[0] + CHACHA_CONSTANT[0];
  const high = block[1] + CHACHA_CONSTANT[1] + (low >>> 8);
  return ((low & 0xff) << 8) | (high & 0xff);
}
