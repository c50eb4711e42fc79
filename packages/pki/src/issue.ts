import { createHash, generateKeyPair, type KeyObject, randomBytes, sign } from 'node:crypto';
import { promisify } from 'node:util';
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import * as x509 from '@peculiar/asn1-x509';
import { keyTypeOf } from '@sealane/crypto/node';
import { invalidArgument } from '@sealane/wire';
import { type CredentialsInput, readCredentials } from './credentials.ts';
import { COMMON_NAME } from './distinguished-name.ts';
import { normalizeAddress, normalizeDnsName } from './host-names.ts';
import { asList, writePem } from './input.ts';
import { checkAuthority } from './path-checks.ts';
import { ECDSA_WITH_SHA256, ECDSA_WITH_SHA384, ED25519, RSA_WITH_SHA256 } from './signature.ts';
import { quote } from './text.ts';

type IssuedKeyType = 'P-256' | 'P-384' | 'ed25519' | 'rsa';

/** PEM. The key is unencrypted PKCS#8. */
export interface PemCredentials {
  readonly cert: string;
  readonly key: string;
}

export interface AuthorityOptions {
  readonly name?: string;
  /** Default 3650. */
  readonly days?: number;
  /** Default P-256. */
  readonly keyType?: IssuedKeyType;
}

export interface CertificateOptions {
  /** DNS names, which may begin with `*.`, and IP addresses. */
  readonly names: readonly string[];
  /** Default 365. */
  readonly days?: number;
  /** Default P-256. */
  readonly keyType?: IssuedKeyType;
}

interface Template {
  readonly subject: x509.Name;
  readonly days: number;
  readonly keyType: IssuedKeyType;
  readonly extensions: readonly x509.Extension[];
}

interface Issuer {
  readonly name: x509.Name;
  readonly key: KeyObject;
  readonly keyIdentifier: Uint8Array | undefined;
}

const generate = promisify(generateKeyPair);

const KEY_TYPES = {
  'P-256': {
    generate: () => generate('ec', { namedCurve: 'P-256' }),
    hash: 'sha256',
    identifier: { algorithm: ECDSA_WITH_SHA256 },
  },
  'P-384': {
    generate: () => generate('ec', { namedCurve: 'P-384' }),
    hash: 'sha384',
    identifier: { algorithm: ECDSA_WITH_SHA384 },
  },
  ed25519: { generate: () => generate('ed25519'), hash: null, identifier: { algorithm: ED25519 } },
  rsa: {
    generate: () => generate('rsa', { modulusLength: 2048 }),
    hash: 'sha256',
    identifier: { algorithm: RSA_WITH_SHA256, parameters: null },
  },
} as const;

const DAY = 86_400_000;
/** A peer whose clock is behind must accept a certificate that was made a moment ago. */
const BACKDATING = 3_600_000;
const MAX_DAYS = 36_525;
/** RFC 5280 appendix A, ub-common-name. */
const MAX_COMMON_NAME_LENGTH = 64;

/** Makes a CA that can issue certificates, but no further CAs. */
export async function createCertificateAuthority(
  options: AuthorityOptions = {},
): Promise<PemCredentials> {
  const { name = `Sealane CA ${randomBytes(4).toString('hex')}` } = options;
  if (typeof name !== 'string' || name === '' || name.length > MAX_COMMON_NAME_LENGTH) {
    throw invalidArgument(`name must have 1 to ${MAX_COMMON_NAME_LENGTH} characters`);
  }
  const constraints = new x509.BasicConstraints({ cA: true, pathLenConstraint: 0 });
  const usage = new x509.KeyUsage(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign);
  return create({
    subject: commonName(name),
    days: options.days ?? 3650,
    keyType: options.keyType ?? 'P-256',
    extensions: [
      extension(x509.id_ce_basicConstraints, constraints, true),
      extension(x509.id_ce_keyUsage, usage, true),
    ],
  });
}

/** Makes a key and a certificate that serve both a client and a server. */
export async function issueCertificate(
  authority: CredentialsInput,
  options: CertificateOptions,
): Promise<PemCredentials> {
  const { chain, key } = readCredentials(authority, new Date());
  checkAuthority(chain[0], true);
  const names = asList(options.names).map(alternativeName);
  if (names.length === 0) throw invalidArgument('names needs a DNS name or an IP address');
  const firstName = names[0].dNSName ?? names[0].iPAddress ?? '';
  const hasSubject = firstName.length <= MAX_COMMON_NAME_LENGTH;
  const usage = new x509.KeyUsage(x509.KeyUsageFlags.digitalSignature);
  const purposes = new x509.ExtendedKeyUsage([x509.id_kp_serverAuth, x509.id_kp_clientAuth]);
  const issued = await create(
    {
      subject: hasSubject ? commonName(firstName) : new x509.Name(),
      days: options.days ?? 365,
      keyType: options.keyType ?? 'P-256',
      extensions: [
        extension(x509.id_ce_basicConstraints, new x509.BasicConstraints(), true),
        extension(x509.id_ce_keyUsage, usage, true),
        extension(x509.id_ce_extKeyUsage, purposes),
        // RFC 5280 §4.2.1.6: critical where the subject is empty.
        extension(x509.id_ce_subjectAltName, new x509.SubjectAlternativeName(names), !hasSubject),
      ],
    },
    { name: chain[0].fields.subject, key, keyIdentifier: chain[0].fields.keyIdentifier },
  );
  const intermediates = chain
    .filter(({ isSelfIssued }) => !isSelfIssued)
    .map(({ der }) => writePem('CERTIFICATE', der));
  return { cert: issued.cert + intermediates.join(''), key: issued.key };
}

/** For WebRTC, where the fingerprint in the SDP is all that a peer checks. */
export function createSelfSignedCertificate(): Promise<PemCredentials> {
  return create({ subject: commonName('sealane'), days: 365, keyType: 'P-256', extensions: [] });
}

/** Self-signed if there is no issuer. */
async function create(template: Template, issuer?: Issuer): Promise<PemCredentials> {
  const { subject, days, keyType } = template;
  if (!(typeof days === 'number' && days > 0 && days <= MAX_DAYS)) {
    throw invalidArgument(`days must be a number above 0 and at most ${MAX_DAYS}`);
  }
  if (!Object.hasOwn(KEY_TYPES, keyType)) {
    throw invalidArgument(`keyType must be one of ${Object.keys(KEY_TYPES).join(', ')}`);
  }
  const { publicKey, privateKey } = await KEY_TYPES[keyType].generate();
  const spki = publicKey.export({ type: 'spki', format: 'der' });
  const subjectPublicKeyInfo = AsnConvert.parse(spki, x509.SubjectPublicKeyInfo);
  const signingKey = issuer?.key ?? privateKey;
  const signingType = keyTypeOf(signingKey);
  if (!signingType || signingType === 'rsa-pss') {
    throw invalidArgument('this CA’s key cannot sign here: issue the certificate with openssl');
  }
  const { hash, identifier } = KEY_TYPES[signingType];
  const now = Date.now();

  const tbsCertificate = new x509.TBSCertificate({
    version: x509.Version.v3,
    serialNumber: serialNumber(),
    signature: new x509.AlgorithmIdentifier(identifier),
    issuer: issuer?.name ?? subject,
    validity: new x509.Validity({
      notBefore: new Date(now - BACKDATING),
      notAfter: new Date(now + days * DAY),
    }),
    subject,
    subjectPublicKeyInfo,
    extensions: new x509.Extensions([
      ...template.extensions,
      ...keyIdentifiers(subjectPublicKeyInfo, issuer?.keyIdentifier),
    ]),
  });
  const signature = sign(hash, new Uint8Array(AsnConvert.serialize(tbsCertificate)), signingKey);
  const certificate = new x509.Certificate({
    tbsCertificate,
    signatureAlgorithm: tbsCertificate.signature,
    signatureValue: new Uint8Array(signature).buffer,
  });
  return {
    cert: writePem('CERTIFICATE', new Uint8Array(AsnConvert.serialize(certificate))),
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}

/** RFC 7093 §2, method 1. */
function keyIdentifiers(
  key: x509.SubjectPublicKeyInfo,
  ofIssuer: Uint8Array | undefined,
): x509.Extension[] {
  const digest = createHash('sha256').update(new Uint8Array(key.subjectPublicKey)).digest();
  const identifier = new x509.SubjectKeyIdentifier(new Uint8Array(digest.subarray(0, 20)));
  const own = extension(x509.id_ce_subjectKeyIdentifier, identifier);
  if (!ofIssuer) return [own];
  const keyIdentifier = new x509.KeyIdentifier(new Uint8Array(ofIssuer));
  const authority = new x509.AuthorityKeyIdentifier({ keyIdentifier });
  return [own, extension(x509.id_ce_authorityKeyIdentifier, authority)];
}

/** Positive, with no leading zero for DER to object to. */
function serialNumber(): ArrayBuffer {
  const bytes = new Uint8Array(randomBytes(16));
  bytes[0] = 0x40 | (bytes[0] & 0x3f);
  return bytes.buffer;
}

function alternativeName(text: string): x509.GeneralName {
  const name = String(text);
  const iPAddress = normalizeAddress(name);
  if (iPAddress !== undefined) return new x509.GeneralName({ iPAddress: inHexGroups(iPAddress) });
  const wildcard = name.startsWith('*.') ? '*.' : '';
  const dnsName = normalizeDnsName(name.slice(wildcard.length));
  if (dnsName === undefined || (wildcard && !dnsName.includes('.'))) {
    throw invalidArgument(`${quote(name)} is no DNS name or IP address: use one like "a.example"`);
  }
  return new x509.GeneralName({ dNSName: wildcard + dnsName });
}

/** The encoder misreads an IPv6 address that ends in dotted form, such as ::ffff:192.0.2.1. */
function inHexGroups(address: string): string {
  return address.includes(':') ? new URL(`http://[${address}]`).hostname.slice(1, -1) : address;
}

function commonName(name: string): x509.Name {
  const value = new x509.AttributeValue({ utf8String: name });
  const attribute = new x509.AttributeTypeAndValue({ type: COMMON_NAME, value });
  return new x509.Name([new x509.RelativeDistinguishedName([attribute])]);
}

function extension(extnID: string, value: object, critical = false): x509.Extension {
  const extnValue = new OctetString(AsnConvert.serialize(value));
  return new x509.Extension({ extnID, critical, extnValue });
}
