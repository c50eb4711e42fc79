import { id_kp_clientAuth, id_kp_serverAuth, KeyUsageFlags } from '@peculiar/asn1-x509';
import { SealaneError } from '@sealane/wire';
import type { Certificate, Path } from './certificate.ts';
import { checkNameConstraints } from './name-constraints.ts';
import { checkPolicies } from './policies.ts';
import { checkAuthorityKey, checkLeafKey, checkSignatureStrength } from './strength.ts';
import { formatTime } from './text.ts';

export type Role = 'client' | 'server';

/** What the last certificate of a path is for: a side of a handshake, or signing revocation lists. */
export type Purpose = Role | 'lists';

/**
 * RFC 5280 §6.1 but for revocation, from the trust anchor down to the leaf. In that order, no key
 * is used before it is known to be a CA's, so a stranger cannot choose what a signature costs.
 */
export function checkPath(path: Path, purpose: Purpose, at: Date): void {
  // This link comes before the anchor's own faults, which do not matter if it is not the issuer.
  if (path.length > 1) checkSignature(path[1], path[0]);
  for (const [index, certificate] of path.entries()) {
    const authorities = path.slice(0, index);
    const isLeaf = index === path.length - 1;
    if (index > 1) checkSignature(certificate, path[index - 1]);
    checkValidity(certificate, at);
    checkCriticalExtensions(certificate);
    if (purpose !== 'lists') checkExtendedKeyUsage(certificate, purpose);
    if (!isLeaf) checkAuthority(certificate, index === 0);
    else if (purpose === 'lists') checkAuthorityKey(certificate);
    else checkLeaf(certificate);

    // §6.1.3 (b), §6.1.4 (l): a CA's certificate for its own next key is under neither constraint.
    if (!isLeaf && certificate.isSelfIssued) continue;
    for (const authority of authorities) checkNameConstraints(authority, certificate, isLeaf);
    if (!isLeaf) checkPathLength(authorities, certificate);
  }
  checkPolicies(path);
}

export function checkNotExpired(certificate: Certificate, at: Date): void {
  const { notAfter } = certificate.fields;
  if (at <= notAfter) return;
  throw new SealaneError(
    'ERR_CERTIFICATE_EXPIRED',
    `${certificate.label} expired at ${formatTime(notAfter)}: renew it`,
  );
}

export function checkAuthority(certificate: Certificate, isAnchor: boolean): void {
  if (!certificate.fields.basicConstraints?.cA && !(isAnchor && certificate.isVersion1Root)) {
    throw new SealaneError(
      'ERR_CERTIFICATE_CONSTRAINT',
      `${certificate.label} is not a CA and cannot issue others: use one with CA:TRUE`,
    );
  }
  if (!certificate.allowsKeyUsage(KeyUsageFlags.keyCertSign)) {
    throw wrongUsage(certificate, 'sign certificates', 'the key usage keyCertSign');
  }
  checkAuthorityKey(certificate);
}

function checkLeaf(certificate: Certificate): void {
  // Every handshake that we speak proves the key by a signature (RFC 8446 §4.4.2.2).
  if (!certificate.allowsKeyUsage(KeyUsageFlags.digitalSignature)) {
    throw wrongUsage(certificate, 'sign handshakes', 'the key usage digitalSignature');
  }
  checkLeafKey(certificate);
}

function checkSignature(certificate: Certificate, issuer: Certificate): void {
  if (!certificate.isSignedBy(issuer)) {
    throw new SealaneError(
      'ERR_CERTIFICATE_UNTRUSTED',
      `${certificate.label} is not signed by the trusted ${issuer.label}, though it names that ` +
        'issuer: if the CA was made again, pass the one that signed it with --ca',
    );
  }
  checkSignatureStrength(certificate);
}

function checkValidity(certificate: Certificate, at: Date): void {
  checkNotExpired(certificate, at);
  const { notBefore } = certificate.fields;
  if (at >= notBefore) return;
  throw new SealaneError(
    'ERR_CERTIFICATE_NOT_YET_VALID',
    `${certificate.label} is not valid before ${formatTime(notBefore)}: check the clocks`,
  );
}

function checkCriticalExtensions(certificate: Certificate): void {
  const extension = certificate.fields.unknownCriticalExtension;
  if (extension === undefined) return;
  throw new SealaneError(
    'ERR_CERTIFICATE_INVALID',
    `${certificate.label} has the unsupported critical extension ${extension}: have it issued ` +
      'without it',
  );
}

/** As in OpenSSL, a CA's purposes limit those of all that it issues. */
function checkExtendedKeyUsage(certificate: Certificate, role: Role): void {
  const purposes = certificate.fields.extendedKeyUsage;
  if (!purposes || purposes.includes(role === 'server' ? id_kp_serverAuth : id_kp_clientAuth)) {
    return;
  }
  throw wrongUsage(certificate, `vouch for a ${role}`, `the extended key usage ${role}Auth`);
}

function checkPathLength(authorities: readonly Certificate[], intermediate: Certificate): void {
  let below = 1;
  for (const authority of authorities.toReversed()) {
    const limit = Number(authority.fields.basicConstraints?.pathLenConstraint ?? Infinity);
    if (below > limit) {
      throw new SealaneError(
        'ERR_CERTIFICATE_CONSTRAINT',
        `${intermediate.label} exceeds the path length of ${limit} that ${authority.label} ` +
          'allows: use a CA higher in the chain',
      );
    }
    if (!authority.isSelfIssued) below++;
  }
}

function wrongUsage(certificate: Certificate, action: string, usage: string): SealaneError {
  return new SealaneError(
    'ERR_CERTIFICATE_USAGE',
    `${certificate.label} may not ${action}: have it issued with ${usage}`,
  );
}
