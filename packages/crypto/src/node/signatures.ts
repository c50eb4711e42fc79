import {
  constants,
  createPrivateKey,
  type KeyObject,
  type SignKeyObjectInput,
  sign,
  verify,
  X509Certificate,
} from 'node:crypto';
import type { KeyType, SignatureAlgorithm, SigningKey, VerifyingKey } from '../provider.ts';
import {
  isUsableRsaKey,
  malformedKey,
  signingKey,
  unsupportedKey,
  verifyingKey,
} from '../shared/key-policy.ts';
import { unlessRefused } from '../shared/refusal.ts';
import { plainBytes } from './bytes.ts';

export function importSigningKey(pkcs8: Uint8Array): SigningKey {
  const key = parsePrivateKey(pkcs8);
  const type = keyTypeOf(key);
  if (!type) throw unsupportedKey();
  return signingKey(type, (algorithm, message) =>
    plainBytes(sign(hashOf(algorithm), message, withPadding(algorithm, key))),
  );
}

export function importCertificateKey(certificate: Uint8Array): VerifyingKey | undefined {
  const key = unlessRefused(() => {
    const parsed = new X509Certificate(certificate);
    // Node looks for PEM first, even inside DER, and could so read another certificate than the
    // one whose fingerprint or chain is checked.
    return parsed.raw.equals(certificate) ? parsed.publicKey : undefined;
  });
  const type = key && keyTypeOf(key);
  if (!key || !type) return undefined;
  return verifyingKey(type, (algorithm, message, signature) =>
    verify(hashOf(algorithm), message, withPadding(algorithm, key), signature),
  );
}

/** Undefined for a key that Sealane does not use in a handshake. */
export function keyTypeOf(key: KeyObject): KeyType | undefined {
  switch (key.asymmetricKeyType) {
    case 'ed25519':
      return 'ed25519';
    case 'ec': {
      const curve = key.asymmetricKeyDetails?.namedCurve;
      if (curve === 'prime256v1') return 'P-256';
      return curve === 'secp384r1' ? 'P-384' : undefined;
    }
    case 'rsa':
    case 'rsa-pss': {
      const details = key.asymmetricKeyDetails ?? {};
      const { modulusLength = 0, publicExponent = 0n, saltLength = 0 } = details;
      // A PSS key may name its only hash and its least salt. We sign with SHA-256 and 32 bytes.
      const hashes = [details.hashAlgorithm, details.mgf1HashAlgorithm];
      const allowsSha256 = saltLength <= 32 && hashes.every((hash) => !hash || hash === 'sha256');
      const usable = allowsSha256 && isUsableRsaKey(modulusLength, publicExponent);
      return usable ? key.asymmetricKeyType : undefined;
    }
    default:
      return undefined;
  }
}

function parsePrivateKey(pkcs8: Uint8Array): KeyObject {
  const key = Buffer.from(pkcs8.buffer, pkcs8.byteOffset, pkcs8.length);
  try {
    return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  } catch (cause) {
    throw malformedKey(cause);
  }
}

function hashOf(algorithm: SignatureAlgorithm): string | null {
  return algorithm.kind === 'ed25519' ? null : algorithm.hash;
}

function withPadding(algorithm: SignatureAlgorithm, key: KeyObject): SignKeyObjectInput {
  if (algorithm.kind !== 'rsa-pss') return { key };
  return {
    key,
    padding: constants.RSA_PKCS1_PSS_PADDING,
    saltLength: constants.RSA_PSS_SALTLEN_DIGEST,
  };
}
