import { ed25519 } from '@noble/curves/ed25519.js';
import { p256, p384 } from '@noble/curves/nist.js';
import {
  ECParameters,
  ECPrivateKey,
  id_ecPublicKey,
  id_secp256r1,
  id_secp384r1,
} from '@peculiar/asn1-ecc';
import { PrivateKeyInfo } from '@peculiar/asn1-pkcs8';
import { id_RSASSA_PSS, id_rsaEncryption } from '@peculiar/asn1-rsa';
import { AsnConvert, AsnParser, OctetString } from '@peculiar/asn1-schema';
import { type AlgorithmIdentifier, Certificate } from '@peculiar/asn1-x509';
import { fromBER } from 'asn1js';
import type {
  KeyType,
  RandomBytes,
  SignatureAlgorithm,
  SigningKey,
  VerifyingKey,
} from '../provider.ts';
import {
  type HashedAlgorithm,
  malformedKey,
  type Sign,
  signingKey,
  unsupportedKey,
  type Verify,
  verifyingKey,
} from '../shared/key-policy.ts';
import { unlessRefused } from '../shared/refusal.ts';
import { rsaSigner, rsaVerifier } from './rsa.ts';
import { HASHES } from './symmetric.ts';

const ID_ED25519 = '1.3.101.112';
const CURVES = { 'P-256': p256, 'P-384': p384 } as const;
/** TLS lets the hash differ from the curve's own, and takes either value of s. */
const ECDSA_OPTIONS = { prehash: false, lowS: false, format: 'der' } as const;

export function importSigningKey(pkcs8: Uint8Array, randomBytes: RandomBytes): SigningKey {
  let key: SigningKey | undefined;
  try {
    const { privateKeyAlgorithm, privateKey } = AsnConvert.parse(pkcs8, PrivateKeyInfo);
    const type = keyTypeOf(privateKeyAlgorithm);
    const sign = type && signer(type, new Uint8Array(privateKey.buffer), randomBytes);
    key = sign && signingKey(type, sign);
  } catch (cause) {
    throw malformedKey(cause);
  }
  if (!key) throw unsupportedKey();
  return key;
}

export function importCertificateKey(certificate: Uint8Array): VerifyingKey | undefined {
  return unlessRefused(() => {
    const { offset, result } = fromBER(certificate);
    if (offset !== certificate.length) return undefined;
    const { tbsCertificate } = AsnParser.fromASN(result, Certificate) as Certificate;
    const { algorithm, subjectPublicKey } = tbsCertificate.subjectPublicKeyInfo;
    const type = keyTypeOf(algorithm);
    const verify = type && verifier(type, new Uint8Array(subjectPublicKey));
    return verify && verifyingKey(type, verify);
  });
}

function keyTypeOf({ algorithm, parameters }: AlgorithmIdentifier): KeyType | undefined {
  if (algorithm === ID_ED25519) return 'ed25519';
  if (algorithm === id_rsaEncryption) return 'rsa';
  if (algorithm === id_RSASSA_PSS && !parameters) return 'rsa-pss';
  if (algorithm !== id_ecPublicKey || !parameters) return undefined;
  const { namedCurve } = AsnConvert.parse(parameters, ECParameters);
  if (namedCurve === id_secp256r1) return 'P-256';
  return namedCurve === id_secp384r1 ? 'P-384' : undefined;
}

/** ECDSA here is deterministic (RFC 6979), so only PSS draws on the randomness. */
function signer(type: KeyType, der: Uint8Array, randomBytes: RandomBytes): Sign | undefined {
  if (type === 'rsa' || type === 'rsa-pss') return rsaSigner(der, randomBytes);
  if (type === 'ed25519') {
    const seed = new Uint8Array(AsnConvert.parse(der, OctetString).buffer);
    return (_, message) => ed25519.sign(message, seed);
  }
  const scalar = new Uint8Array(AsnConvert.parse(der, ECPrivateKey).privateKey.buffer);
  return (algorithm, message) =>
    CURVES[type].sign(ecdsaDigest(algorithm, message), scalar, ECDSA_OPTIONS);
}

function verifier(type: KeyType, key: Uint8Array): Verify | undefined {
  if (type === 'rsa' || type === 'rsa-pss') return rsaVerifier(key);
  if (type === 'ed25519') {
    return (_, message, signature) => ed25519.verify(signature, message, key, { zip215: false });
  }
  if (!CURVES[type].utils.isValidPublicKey(key)) return undefined;
  return (algorithm, message, signature) =>
    CURVES[type].verify(signature, ecdsaDigest(algorithm, message), key, ECDSA_OPTIONS);
}

function ecdsaDigest(algorithm: SignatureAlgorithm, message: Uint8Array): Uint8Array {
  return HASHES[(algorithm as HashedAlgorithm).hash](message);
}
