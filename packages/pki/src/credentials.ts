import type { KeyObject } from 'node:crypto';
import { SealaneError } from '@sealane/wire';
import { type Certificate, readCertificates } from './certificate.ts';
import { inputError, type PemOrDer } from './input.ts';
import { checkNotExpired } from './path-checks.ts';
import { readPrivateKey } from './private-key.ts';

export interface CredentialsInput {
  /** The certificate and any intermediates, in any order. */
  readonly cert: PemOrDer | readonly PemOrDer[];
  readonly key: PemOrDer;
  readonly passphrase?: string;
}

export interface LoadedCredentials {
  /** DER, leaf first. */
  readonly chain: Uint8Array[];
  readonly pkcs8: Uint8Array;
  /** The leaf's. A peer may have a path that does without an intermediate that ends sooner. */
  readonly notAfter: Date;
}

export function loadCredentials(input: CredentialsInput, at = new Date()): LoadedCredentials {
  const { chain, key } = readCredentials(input, at);
  return {
    chain: chain.map(({ der }) => new Uint8Array(der)),
    pkcs8: key.export({ type: 'pkcs8', format: 'der' }),
    notAfter: chain[0].fields.notAfter,
  };
}

export function readCredentials(
  input: CredentialsInput,
  at: Date,
): { chain: Certificate[]; key: KeyObject } {
  const certificates = readCertificates('cert', input.cert);
  if (certificates.length === 0) {
    throw inputError('cert', 'is missing: pass a certificate, which `sealane cert` can make');
  }
  const key = readPrivateKey(input.key, input.passphrase);
  const leaf = findLeaf(certificates, key, at);
  checkNotExpired(leaf, at);
  return { chain: orderChain(leaf, certificates), key };
}

/** A file that was appended to may hold renewals for one key: take the best of those in force. */
function findLeaf(certificates: readonly Certificate[], key: KeyObject, at: Date): Certificate {
  const matching = certificates
    .filter(({ x509 }) => x509.checkPrivateKey(key))
    .sort((left, right) => right.fields.notAfter.getTime() - left.fields.notAfter.getTime());
  if (matching.length === 0) {
    const others = certificates.length > 1 ? ' or any other in cert' : '';
    throw new SealaneError(
      'ERR_KEY_MISMATCH',
      `key does not match ${certificates[0].label}${others}: pass the key that it was issued for`,
    );
  }
  return matching.find(({ fields }) => fields.notBefore <= at) ?? matching[0];
}

/** Issuers follow what they issued. Certificates that have no part in the chain are left out. */
function orderChain(leaf: Certificate, certificates: readonly Certificate[]): Certificate[] {
  const chain = new Set([leaf]);
  for (const certificate of chain) {
    for (const issuer of certificates) if (certificate.namesAsIssuer(issuer)) chain.add(issuer);
  }
  return [...chain];
}
