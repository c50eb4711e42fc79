import { SealaneError } from '@sealane/wire';
import type { KeyType, SignatureAlgorithm, SigningKey, VerifyingKey } from '../provider.ts';
import { misuse } from './checks.ts';
import { unlessRefused } from './refusal.ts';

/** Called only with an algorithm that suits the key. */
export type Sign = SigningKey['sign'];
/** Likewise, and may throw for a malformed signature. */
export type Verify = VerifyingKey['verify'];
export type HashedAlgorithm = Exclude<SignatureAlgorithm, { kind: 'ed25519' }>;

/** The upper limits bound what one signature from a peer can cost to verify. */
export function isUsableRsaKey(modulusBits: number, exponent: bigint): boolean {
  const exponentIsSound = exponent >= 3n && exponent < 2n ** 33n && exponent % 2n === 1n;
  return modulusBits >= 2048 && modulusBits <= 8192 && exponentIsSound;
}

function suitsKey(algorithm: SignatureAlgorithm, type: KeyType): boolean {
  switch (algorithm.kind) {
    case 'ed25519':
      return type === 'ed25519';
    case 'ecdsa':
      return type === 'P-256' || type === 'P-384';
    case 'rsa-pss':
      return type === 'rsa' || type === 'rsa-pss';
    case 'rsa-pkcs1':
      return type === 'rsa';
  }
}

export function signingKey(type: KeyType, sign: Sign): SigningKey {
  return {
    type,
    sign(algorithm, message) {
      if (suitsKey(algorithm, type)) return sign(algorithm, message);
      throw misuse(`a key of type ${type} cannot sign with ${algorithm.kind}`);
    },
  };
}

export function verifyingKey(type: KeyType, verify: Verify): VerifyingKey {
  return {
    type,
    verify: (algorithm, message, signature) =>
      suitsKey(algorithm, type) &&
      unlessRefused(() => verify(algorithm, message, signature)) === true,
  };
}

export function malformedKey(cause: unknown): SealaneError {
  return new SealaneError('ERR_KEY_INVALID', 'the key is not unencrypted PKCS#8 DER', { cause });
}

export function unsupportedKey(): SealaneError {
  return new SealaneError(
    'ERR_KEY_UNSUPPORTED',
    'the key is of an unsupported kind: use P-256, P-384, Ed25519, or RSA of 2048 to 8192 bits',
  );
}
