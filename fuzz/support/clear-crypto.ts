// With real cryptography no changed packet would get past its check. Under this provider records
// travel in the clear and every proof holds, so whoever changes a packet is a peer with the keys.
// A proof still fails where its first byte says so, and misuse throws as in the real providers.
import { crc32c } from '@sealane/checksum';
import {
  AEAD_TAG_LENGTH,
  type Aead,
  type CryptoProvider,
  HASH_LENGTHS,
  type KeyExchangeGroup,
  type KeyType,
  type Mac,
  type RecordNumberMask,
} from '@sealane/crypto';
import type { Credentials } from '@sealane/dtls';
import { SeededRandom } from '@sealane/simulator';
import {
  checkAeadCall,
  checkAeadKey,
  checkRange,
  maskSample,
  unlessDestroyed,
} from '../../packages/crypto/src/shared/checks.ts';

/** A certificate's first byte is an index into these. */
export const KEY_TYPES: readonly KeyType[] = ['P-256', 'P-384', 'ed25519', 'rsa', 'rsa-pss'];

const SHARE_LENGTHS: Record<KeyExchangeGroup, number> = {
  X25519MLKEM768: 1216,
  X25519: 32,
  'P-256': 65,
  'P-384': 97,
};

/** A seed repeats all that it gives. */
export function clearCrypto(seed: number): CryptoProvider {
  const shareOf = (group: KeyExchangeGroup): Uint8Array => new Uint8Array(SHARE_LENGTHS[group]);
  const secretOf = (share: Uint8Array): Uint8Array | undefined =>
    share[0] === 0 ? new Uint8Array(32).fill(1) : undefined;
  return {
    name: 'clear',
    randomBytes: new SeededRandom(seed).bytes,
    // So a Finished holds whatever the transcript.
    hash: (algorithm) => new Uint8Array(HASH_LENGTHS[algorithm]),
    // So a cookie, whose key no peer has, still cannot be changed.
    hmac: (algorithm, key, data) => scramble(HASH_LENGTHS[algorithm], key, data),
    createMac: (algorithm, key) => new ClearMac(HASH_LENGTHS[algorithm], key),
    createAead(algorithm, key) {
      checkAeadKey(algorithm, key);
      return new ClearAead(key);
    },
    createRecordNumberMask: (_, key) => new ClearMask(key),
    beginKeyExchange: (group) => ({ publicKey: shareOf(group), finish: secretOf }),
    answerKeyExchange(group, offer) {
      const secret = secretOf(offer);
      return secret && { publicKey: shareOf(group), secret };
    },
    importSigningKey: (key) => clearCredentials(KEY_TYPES[key[0]]).key,
    importCertificateKey([index]) {
      const type = KEY_TYPES[index];
      return type && { type, verify: (_algorithm, _message, signature) => signature[0] === 0 };
    },
  };
}

export function clearCredentials(type: KeyType = 'P-256', length = 8): Credentials {
  const certificate = new Uint8Array(length).fill(KEY_TYPES.indexOf(type));
  return { chain: [certificate], key: { type, sign: () => new Uint8Array(8) } };
}

function scramble(length: number, key: Uint8Array, data: Uint8Array): Uint8Array {
  return new SeededRandom(crc32c(data, 0, data.length, crc32c(key))).bytes(length);
}

class ClearKey {
  #firstByte: number | undefined;

  constructor(key: Uint8Array) {
    this.#firstByte = key[0] ?? 0;
  }

  protected use(): number {
    return unlessDestroyed(this.#firstByte);
  }

  destroy(): void {
    this.#firstByte = undefined;
  }
}

class ClearAead extends ClearKey implements Aead {
  seal(...[nonce, , buffer, offset, length]: Parameters<Aead['seal']>): void {
    this.use();
    checkAeadCall(nonce, buffer, offset, length);
    buffer.fill(0, offset + length, offset + length + AEAD_TAG_LENGTH);
  }

  open(...[nonce, , buffer, offset, length]: Parameters<Aead['open']>): boolean {
    this.use();
    checkAeadCall(nonce, buffer, offset, length);
    return buffer[offset + length] === 0;
  }
}

class ClearMask extends ClearKey implements RecordNumberMask {
  compute(buffer: Uint8Array, offset: number): number {
    this.use();
    maskSample(buffer, offset);
    return 0;
  }
}

/** It repeats the key's first byte: the wrong key fails, and any text passes. */
class ClearMac extends ClearKey implements Mac {
  readonly length: number;

  constructor(length: number, key: Uint8Array) {
    super(key);
    this.length = length;
  }

  compute(...[buffer, offset, length, output, at]: Parameters<Mac['compute']>): void {
    checkRange(buffer, offset, length);
    checkRange(output, at, this.length);
    output.fill(this.use(), at, at + this.length);
  }
}
