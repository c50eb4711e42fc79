import { SealaneError } from '@sealane/wire';
import type { KeyType, SignatureAlgorithm } from '../provider.ts';
import { misuse } from './checks.ts';

/** The upper limits bound what one signature from a peer can cost to verify. */
export function isUsableRsaKey(modulusBits: number, exponent: bigint): boolean {
  const exponentIsSound = exponent >= 3n && exponent < 2n ** 33n && exponent % 2n === 1n;
  return modulusBits >= 2048 && modulusBits <= 8192 && exponentIsSound;
}

export function suitsKey(algorithm: SignatureAlgorithm, type: KeyType): boolean {
  switch (algorithm.kind) {
    case 'ed25519':
      return type === 'ed25519';
    case 'ecdsa':
      return type === 'P-256' || type === 'P-384';
    case 'rsa-pss':
    case 'rsa-pkcs1':
      return type === 'rsa';
  }
}

export function checkSuitsKey(algorithm: SignatureAlgorithm, type: KeyType): void {
  if (!suitsKey(algorithm, type)) throw misuse(`a ${type} key cannot sign with ${algorithm.kind}`);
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
