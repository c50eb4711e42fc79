import type { KeyObject } from 'node:crypto';
import { keyTypeOf } from '@sealane/crypto/node';
import { SealaneError } from '@sealane/wire';
import type { Certificate } from './certificate.ts';
import { algorithmName, signatureScheme } from './signature.ts';

export const HANDSHAKE_KEYS = 'P-256, P-384, Ed25519, or RSA of 2048 to 8192 bits';

const AUTHORITY_CURVES = /^(prime256v1|secp384r1|secp521r1|brainpoolP(256|384|512)r1)$/;

export function describeKey(key: KeyObject): string {
  const { modulusLength, namedCurve } = key.asymmetricKeyDetails ?? {};
  const type = key.asymmetricKeyType?.toUpperCase() ?? 'of an unknown kind';
  return namedCurve ?? (modulusLength ? `${modulusLength}-bit ${type}` : type);
}

export function checkLeafKey(certificate: Certificate): void {
  if (!keyTypeOf(certificate.publicKey)) throw weakKey(certificate);
}

/** A CA's key signs no handshake, so a few more kinds will do. */
export function checkAuthorityKey(certificate: Certificate): void {
  const key = certificate.publicKey;
  if (keyTypeOf(key) || key.asymmetricKeyType === 'ed448') return;
  const { modulusLength = 0, namedCurve = '' } = key.asymmetricKeyDetails ?? {};
  if (key.asymmetricKeyType === 'rsa-pss' && modulusLength >= 2048) return;
  if (!AUTHORITY_CURVES.test(namedCurve)) throw weakKey(certificate);
}

export function checkSignatureStrength(certificate: Certificate): void {
  const algorithm = certificate.fields.signatureAlgorithm;
  if (signatureScheme(algorithm)) return;
  throw new SealaneError(
    'ERR_CERTIFICATE_WEAK',
    `${certificate.label} is signed with ${algorithmName(algorithm)}, which is not accepted: ` +
      'have it issued again with SHA-256',
  );
}

function weakKey(certificate: Certificate): SealaneError {
  return new SealaneError(
    'ERR_CERTIFICATE_WEAK',
    `the key of ${certificate.label} is ${describeKey(certificate.publicKey)}, which is not ` +
      `accepted: use ${HANDSHAKE_KEYS}`,
  );
}
