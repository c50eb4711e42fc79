// RFC 8122 §5: the hash of a certificate, as SDP writes it.
import type { CryptoProvider } from '@sealane/crypto';
import { toHex } from '@sealane/wire';

/** Strongest first. SHA-1 and MD5 are not accepted. */
export const FINGERPRINT_HASHES = {
  'sha-512': 'sha512',
  'sha-384': 'sha384',
  'sha-256': 'sha256',
} as const;

export interface Fingerprint {
  readonly hash: keyof typeof FINGERPRINT_HASHES;
  /** Upper-case hex, with a colon between bytes. */
  readonly value: string;
}

export function fingerprintOf(
  crypto: CryptoProvider,
  certificate: Uint8Array,
  hash: Fingerprint['hash'] = 'sha-256',
): Fingerprint {
  const digest = toHex(crypto.hash(FINGERPRINT_HASHES[hash], certificate)).toUpperCase();
  return { hash, value: digest.replace(/..(?!$)/g, '$&:') };
}

export function matchesAny(
  crypto: CryptoProvider,
  certificate: Uint8Array,
  announced: readonly Fingerprint[],
): boolean {
  return announced.some(
    ({ hash, value }) => fingerprintOf(crypto, certificate, hash).value === value,
  );
}

export function formatFingerprint({ hash, value }: Fingerprint): string {
  return `${hash} ${value}`;
}
