import {
  type Cipher,
  type CipherGCMTypes,
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  type KeyObject,
} from 'node:crypto';
import { readUint16 } from '@sealane/wire';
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

const TWO_ZEROS = new Uint8Array(2);

/** Node cannot wipe a KeyObject on request: OpenSSL does it when the object is collected. */
class SecretKeyHolder {
  #key: KeyObject | undefined;

  constructor(key: Uint8Array) {
    this.#key = createSecretKey(key);
  }

  protected get key(): KeyObject {
    return unlessDestroyed(this.#key);
  }

  destroy(): void {
    this.#key = undefined;
  }
}

export class NodeAead extends SecretKeyHolder implements Aead {
  readonly #cipherName: CipherGCMTypes;

  constructor(algorithm: AeadAlgorithm, key: Uint8Array) {
    checkAeadKey(algorithm, key);
    super(key);
    // ChaCha20-Poly1305 takes the same calls as GCM, though Node's types set it apart.
    this.#cipherName = algorithm as CipherGCMTypes;
  }

  seal(
    nonce: Uint8Array,
    additionalData: Uint8Array,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): void {
    checkAeadCall(nonce, buffer, offset, length);
    const cipher = createCipheriv(this.#cipherName, this.key, nonce);
    cipher.setAAD(additionalData);
    buffer.set(cipher.update(buffer.subarray(offset, offset + length)), offset);
    cipher.final();
    buffer.set(cipher.getAuthTag(), offset + length);
  }

  open(
    nonce: Uint8Array,
    additionalData: Uint8Array,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): boolean {
    checkAeadCall(nonce, buffer, offset, length);
    const end = offset + length;
    const decipher = createDecipheriv(this.#cipherName, this.key, nonce);
    decipher.setAAD(additionalData);
    decipher.setAuthTag(buffer.subarray(end, end + AEAD_TAG_LENGTH));
    const plaintext = decipher.update(buffer.subarray(offset, end));
    try {
      decipher.final();
    } catch {
      return false;
    }
    buffer.set(plaintext, offset);
    return true;
  }
}

export class NodeMac extends SecretKeyHolder implements Mac {
  readonly length: number;
  readonly #algorithm: HashAlgorithm;

  constructor(algorithm: HashAlgorithm, key: Uint8Array) {
    super(key);
    this.#algorithm = algorithm;
    this.length = HASH_LENGTHS[algorithm];
  }

  compute(
    buffer: Uint8Array,
    offset: number,
    length: number,
    output: Uint8Array,
    outputOffset: number,
  ): void {
    checkRange(buffer, offset, length);
    checkRange(output, outputOffset, this.length);
    const hmac = createHmac(this.#algorithm, this.key);
    output.set(hmac.update(buffer.subarray(offset, offset + length)).digest(), outputOffset);
  }
}

export function createRecordNumberMask(
  algorithm: AeadAlgorithm,
  key: Uint8Array,
): RecordNumberMask {
  checkAeadKey(algorithm, key);
  return algorithm === 'chacha20-poly1305' ? new ChaChaMask(key) : new AesMask(key);
}

/** ECB keeps nothing between whole blocks, so one context serves every record. */
class AesMask implements RecordNumberMask {
  #cipher: Cipher | undefined;

  constructor(key: Uint8Array) {
    this.#cipher = createCipheriv(`aes-${key.length * 8}-ecb`, createSecretKey(key), null);
  }

  compute(buffer: Uint8Array, offset: number): number {
    return readUint16(unlessDestroyed(this.#cipher).update(maskSample(buffer, offset)), 0);
  }

  destroy(): void {
    // Finishing frees the context, and OpenSSL wipes the key schedule with it.
    this.#cipher?.final();
    this.#cipher = undefined;
  }
}

class ChaChaMask extends SecretKeyHolder implements RecordNumberMask {
  compute(buffer: Uint8Array, offset: number): number {
    // OpenSSL's IV is the block counter and then the nonce, which is how the sample is laid out.
    const cipher = createCipheriv('chacha20', this.key, maskSample(buffer, offset));
    return readUint16(cipher.update(TWO_ZEROS), 0);
  }
}
