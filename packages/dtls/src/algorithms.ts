// What can be negotiated, with its code points. Each table is in our default order of preference.

import type { AeadAlgorithm, KeyExchangeGroup, KeyType, SignatureAlgorithm } from '@sealane/crypto';
import type { CipherSuiteName, DtlsVersion } from './types.ts';

export const VERSION_CODES: Readonly<Record<DtlsVersion, number>> = {
  '1.3': 0xfefc,
  '1.2': 0xfefd,
};

export interface CipherSuite {
  readonly name: CipherSuiteName;
  readonly code: number;
  readonly version: DtlsVersion;
  readonly aead: AeadAlgorithm;
  readonly hash: 'sha256' | 'sha384';
  /** The keys that a server can use with it. */
  readonly keyTypes: readonly KeyType[];
}

const ANY_KEY = {
  version: '1.3',
  keyTypes: ['P-256', 'P-384', 'ed25519', 'rsa', 'rsa-pss'],
} as const;
const ECDSA = { version: '1.2', keyTypes: ['P-256', 'P-384', 'ed25519'] } as const;
const RSA = { version: '1.2', keyTypes: ['rsa', 'rsa-pss'] } as const;
const AES_128 = { aead: 'aes-128-gcm', hash: 'sha256' } as const;
const AES_256 = { aead: 'aes-256-gcm', hash: 'sha384' } as const;
const CHACHA20 = { aead: 'chacha20-poly1305', hash: 'sha256' } as const;

/** RFC 9846 §B.4, RFC 5289 §3.2, RFC 7905 §2. */
export const CIPHER_SUITES: readonly CipherSuite[] = [
  { name: 'TLS_AES_128_GCM_SHA256', code: 0x1301, ...ANY_KEY, ...AES_128 },
  { name: 'TLS_AES_256_GCM_SHA384', code: 0x1302, ...ANY_KEY, ...AES_256 },
  { name: 'TLS_CHACHA20_POLY1305_SHA256', code: 0x1303, ...ANY_KEY, ...CHACHA20 },
  { name: 'TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256', code: 0xc02b, ...ECDSA, ...AES_128 },
  { name: 'TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384', code: 0xc02c, ...ECDSA, ...AES_256 },
  { name: 'TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256', code: 0xcca9, ...ECDSA, ...CHACHA20 },
  { name: 'TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256', code: 0xc02f, ...RSA, ...AES_128 },
  { name: 'TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384', code: 0xc030, ...RSA, ...AES_256 },
  { name: 'TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256', code: 0xcca8, ...RSA, ...CHACHA20 },
];

export interface Group {
  readonly name: KeyExchangeGroup;
  readonly code: number;
  readonly versions: readonly DtlsVersion[];
}

/** RFC 10024, RFC 9846 §4.3.7. */
export const GROUPS: readonly Group[] = [
  { name: 'X25519MLKEM768', code: 0x11ec, versions: ['1.3'] },
  { name: 'X25519', code: 0x001d, versions: ['1.3', '1.2'] },
  { name: 'P-256', code: 0x0017, versions: ['1.3', '1.2'] },
  { name: 'P-384', code: 0x0018, versions: ['1.3', '1.2'] },
];

export interface SignatureScheme {
  readonly name: string;
  readonly code: number;
  readonly keyType: KeyType;
  readonly algorithm: SignatureAlgorithm;
}

/** RFC 9846 §4.3.3. */
export const SIGNATURE_SCHEMES: readonly SignatureScheme[] = [
  scheme('ecdsa_secp256r1_sha256', 0x0403, 'P-256', { kind: 'ecdsa', hash: 'sha256' }),
  scheme('ecdsa_secp384r1_sha384', 0x0503, 'P-384', { kind: 'ecdsa', hash: 'sha384' }),
  scheme('ed25519', 0x0807, 'ed25519', { kind: 'ed25519' }),
  scheme('rsa_pss_rsae_sha256', 0x0804, 'rsa', { kind: 'rsa-pss', hash: 'sha256' }),
  scheme('rsa_pss_rsae_sha384', 0x0805, 'rsa', { kind: 'rsa-pss', hash: 'sha384' }),
  scheme('rsa_pss_rsae_sha512', 0x0806, 'rsa', { kind: 'rsa-pss', hash: 'sha512' }),
  scheme('rsa_pss_pss_sha256', 0x0809, 'rsa-pss', { kind: 'rsa-pss', hash: 'sha256' }),
  scheme('rsa_pkcs1_sha256', 0x0401, 'rsa', { kind: 'rsa-pkcs1', hash: 'sha256' }),
  scheme('rsa_pkcs1_sha384', 0x0501, 'rsa', { kind: 'rsa-pkcs1', hash: 'sha384' }),
  scheme('rsa_pkcs1_sha512', 0x0601, 'rsa', { kind: 'rsa-pkcs1', hash: 'sha512' }),
];

function scheme(
  name: string,
  code: number,
  keyType: KeyType,
  algorithm: SignatureAlgorithm,
): SignatureScheme {
  return { name, code, keyType, algorithm };
}

export function codesOf(entries: readonly { readonly code: number }[]): number[] {
  return entries.map(({ code }) => code);
}
