import { createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { readPem } from '@sealane/wire';
import { createLocalJWKSet, createRemoteJWKSet, type JWK, type JWTVerifyGetKey } from 'jose';
import type { JwtOptions } from '../options.ts';
import { invalidOption } from '../validation.ts';

/** RFC 7518 §3.2: a key is at least as long as the hash. */
const HMAC_KEY_SIZES = { HS256: 32, HS384: 48, HS512: 64 };
/** RFC 7518 §3.3. */
const MIN_RSA_BITS = 2048;

const ALGORITHMS_BY_KEY: Readonly<Record<string, string[]>> = {
  rsa: ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
  ed25519: ['EdDSA', 'Ed25519'],
};
const PUBLIC_ALGORITHMS = Object.values(ALGORITHMS_BY_KEY).flat();

/** Tokens with unknown keys, which anyone can make up, cause at most one fetch in this time. */
const RELOAD_INTERVAL = 3000;

const LOOPBACK_HOST = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** RFC 8725 §3.1: the key decides which algorithms are taken, and the token never does. */
export interface VerificationKeys {
  readonly algorithms: string[];
  readonly find: JWTVerifyGetKey;
  /** Of a set at a URL. Resolves after a fetch that began later than this call. */
  reload?(): Promise<void>;
}

export function loadKeys({ secret, publicKey, jwks }: JwtOptions): VerificationKeys {
  if ([secret, publicKey, jwks].filter((key) => key !== undefined).length === 1) {
    if (secret !== undefined) return fromSecret(secret);
    if (publicKey !== undefined) return fromPublicKey(publicKey);
    if (typeof jwks === 'string') return fromUrl(jwks);
    if (jwks !== undefined) return fromKeySet(jwks.keys);
  }
  throw invalidOption('auth.jwt', 'give exactly one of secret, publicKey and jwks');
}

export function readSecret(secret: string | Uint8Array, option: string): Uint8Array {
  const bytes = Buffer.from(secret);
  if (bytes.length < HMAC_KEY_SIZES.HS256) {
    throw invalidOption(option, 'must have at least 32 bytes: try "openssl rand -hex 32"');
  }
  if (bytes.includes('-----BEGIN')) {
    throw invalidOption(option, 'is PEM, and whoever had a public key could sign: use publicKey');
  }
  return bytes;
}

function fromSecret(secret: string | Uint8Array): VerificationKeys {
  const key = readSecret(secret, 'auth.jwt.secret');
  const usable = Object.entries(HMAC_KEY_SIZES).filter(([, size]) => key.length >= size);
  return { algorithms: usable.map(([algorithm]) => algorithm), find: () => key };
}

function fromPublicKey(publicKey: string | Uint8Array): VerificationKeys {
  const option = 'auth.jwt.publicKey';
  const pem = readPem(publicKey);
  if (pem.includes('PRIVATE KEY')) throw invalidOption(option, 'is private: give its public half');
  const key = readPublicKey(pem, option);
  const { namedCurve, modulusLength = MIN_RSA_BITS } = key.asymmetricKeyDetails ?? {};
  const algorithms = ALGORITHMS_BY_KEY[String(namedCurve ?? key.asymmetricKeyType)];
  if (!algorithms || modulusLength < MIN_RSA_BITS) {
    throw invalidOption(option, 'must be RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519');
  }
  return { algorithms, find: () => key };
}

function fromKeySet(keys: readonly object[]): VerificationKeys {
  for (const [index, key] of keys.entries()) {
    const option = `auth.jwt.jwks.keys[${index}]`;
    if ('d' in key) throw invalidOption(option, 'is private: give its public half');
    readPublicKey({ key: key as JsonWebKey, format: 'jwk' }, option);
  }
  return { algorithms: PUBLIC_ALGORITHMS, find: createLocalJWKSet({ keys: keys as JWK[] }) };
}

function fromUrl(text: string): VerificationKeys {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const isLocal = url?.protocol === 'http:' && LOOPBACK_HOST.test(url.hostname);
  if (!url || url.username || url.password || !(url.protocol === 'https:' || isLocal)) {
    throw invalidOption('auth.jwt.jwks', 'must be https://, or http:// on loopback, with no login');
  }
  // Left to itself, jose refuses a key that is newer than its last fetch until it has cooled down.
  const keys = createRemoteJWKSet(url, { cooldownDuration: Infinity });
  return { algorithms: PUBLIC_ALGORITHMS, find: keys, reload: paced(keys.reload) };
}

/** Those who call between two runs wait for the second, and share it. */
function paced(reload: () => Promise<void>): () => Promise<void> {
  let rest: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  return () => {
    next ??= rest.then(() => {
      next = undefined;
      const run = reload();
      rest = Promise.allSettled([run, delay(RELOAD_INTERVAL, undefined, { ref: false })]);
      return run;
    });
    return next;
  };
}

function readPublicKey(input: Parameters<typeof createPublicKey>[0], option: string): KeyObject {
  try {
    return createPublicKey(input);
  } catch {
    throw invalidOption(option, 'is not a public key: give its PEM or JWK itself, and not a path');
  }
}
