import forge from 'node-forge';
import { HASH_LENGTHS, type RandomBytes } from '../provider.ts';
import {
  type HashedAlgorithm,
  isUsableRsaKey,
  type Sign,
  type Verify,
} from '../shared/key-policy.ts';

// Noble has no RSA. Forge lets the caller choose a PSS salt, as a seeded run must.

/** Takes an RSAPrivateKey of PKCS#1. Undefined if the key is too weak. */
export function rsaSigner(der: Uint8Array, randomBytes: RandomBytes): Sign | undefined {
  const key = forge.pki.privateKeyFromAsn1(forge.asn1.fromDer(toBinary(der)));
  if (!isUsable(key)) return undefined;
  return (algorithm, message) => {
    const { kind, hash } = algorithm as HashedAlgorithm;
    const scheme = kind === 'rsa-pss' ? pss(hash, randomBytes(HASH_LENGTHS[hash])) : undefined;
    return forge.util.binary.raw.decode(key.sign(digest(hash, message), scheme));
  };
}

/** Takes an RSAPublicKey of PKCS#1. Undefined if the key is too weak. */
export function rsaVerifier(der: Uint8Array): Verify | undefined {
  const key = forge.pki.publicKeyFromAsn1(forge.asn1.fromDer(toBinary(der)));
  if (!isUsable(key)) return undefined;
  return (algorithm, message, signature) => {
    const { kind, hash } = algorithm as HashedAlgorithm;
    const scheme = kind === 'rsa-pss' ? pss(hash) : undefined;
    return key.verify(digest(hash, message).digest().getBytes(), toBinary(signature), scheme);
  };
}

function isUsable({ n, e }: Pick<forge.pki.rsa.PublicKey, 'n' | 'e'>): boolean {
  return isUsableRsaKey(n.bitLength(), BigInt(e.toString()));
}

function digest(hash: HashedAlgorithm['hash'], message: Uint8Array): forge.md.MessageDigest {
  return forge.md[hash].create().update(toBinary(message));
}

function pss(hash: HashedAlgorithm['hash'], salt?: Uint8Array): forge.pki.rsa.SignatureScheme {
  return forge.pss.create({
    md: forge.md[hash].create(),
    mgf: forge.mgf.mgf1.create(forge.md[hash].create()),
    saltLength: HASH_LENGTHS[hash],
    salt: salt && toBinary(salt),
  });
}

/** Forge holds bytes in strings, one to a character. */
function toBinary(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
}
