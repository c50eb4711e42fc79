import { constants, type KeyObject, verify } from 'node:crypto';
import { RsaSaPssParams } from '@peculiar/asn1-rsa';
import { AsnConvert } from '@peculiar/asn1-schema';
import type { AlgorithmIdentifier } from '@peculiar/asn1-x509';

export interface SignatureScheme {
  /** Null for EdDSA, which has its own. */
  readonly hash: string | null;
  readonly pssSaltLength?: number;
}

export const ECDSA_WITH_SHA256 = '1.2.840.10045.4.3.2';
export const ECDSA_WITH_SHA384 = '1.2.840.10045.4.3.3';
export const RSA_WITH_SHA256 = '1.2.840.113549.1.1.11';
export const ED25519 = '1.3.101.112';
const ECDSA_WITH_SHA512 = '1.2.840.10045.4.3.4';
const RSA_WITH_SHA384 = '1.2.840.113549.1.1.12';
const RSA_WITH_SHA512 = '1.2.840.113549.1.1.13';
const RSA_PSS = '1.2.840.113549.1.1.10';
const ED448 = '1.3.101.113';

const SCHEMES: ReadonlyMap<string, SignatureScheme> = new Map([
  [ECDSA_WITH_SHA256, { hash: 'sha256' }],
  [ECDSA_WITH_SHA384, { hash: 'sha384' }],
  [ECDSA_WITH_SHA512, { hash: 'sha512' }],
  [RSA_WITH_SHA256, { hash: 'sha256' }],
  [RSA_WITH_SHA384, { hash: 'sha384' }],
  [RSA_WITH_SHA512, { hash: 'sha512' }],
  [ED25519, { hash: null }],
  [ED448, { hash: null }],
]);

const PSS_HASHES: ReadonlyMap<string, string> = new Map([
  ['2.16.840.1.101.3.4.2.1', 'sha256'],
  ['2.16.840.1.101.3.4.2.2', 'sha384'],
  ['2.16.840.1.101.3.4.2.3', 'sha512'],
]);

const REFUSED_NAMES: ReadonlyMap<string, string> = new Map([
  ['1.2.840.113549.1.1.4', 'MD5'],
  ['1.2.840.113549.1.1.5', 'SHA-1'],
  ['1.2.840.10045.4.1', 'SHA-1'],
  ['1.2.840.10040.4.3', 'DSA'],
  ['2.16.840.1.101.3.4.3.2', 'DSA'],
  [RSA_PSS, 'RSA-PSS over a weak hash'],
]);

/** Undefined for an algorithm that is weak or unknown. */
export function signatureScheme(algorithm: AlgorithmIdentifier): SignatureScheme | undefined {
  if (algorithm.algorithm !== RSA_PSS) return SCHEMES.get(algorithm.algorithm);
  try {
    const parameters = AsnConvert.parse(algorithm.parameters ?? new ArrayBuffer(0), RsaSaPssParams);
    const hash = PSS_HASHES.get(parameters.hashAlgorithm.algorithm);
    return hash === undefined ? undefined : { hash, pssSaltLength: parameters.saltLength };
  } catch {
    return undefined;
  }
}

export function algorithmName({ algorithm }: AlgorithmIdentifier): string {
  return REFUSED_NAMES.get(algorithm) ?? `algorithm ${algorithm}`;
}

export function verifySignature(
  { hash, pssSaltLength }: SignatureScheme,
  key: KeyObject,
  message: Uint8Array,
  signature: Uint8Array,
): boolean {
  const padding = pssSaltLength === undefined ? undefined : constants.RSA_PKCS1_PSS_PADDING;
  try {
    return verify(hash, message, { key, padding, saltLength: pssSaltLength }, signature);
  } catch {
    // The scheme is for another kind of key.
    return false;
  }
}
