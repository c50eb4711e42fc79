import { createPrivateKey, type KeyObject } from 'node:crypto';
import { SignJWT } from 'jose';
import { UsageError } from '../failure.ts';
import { readNamedFile } from '../files.ts';
import { loadPassphrase } from '../security.ts';
import type { Values } from './configuration/configuration.ts';

const HOUR = 3_600_000;
/** RFC 7518 §3.3. */
const MIN_RSA_BITS = 2048;

const ALGORITHMS: Readonly<Record<string, string>> = {
  rsa: 'RS256',
  prime256v1: 'ES256',
  secp384r1: 'ES384',
  secp521r1: 'ES512',
  ed25519: 'EdDSA',
};

export interface TokenFlags {
  sub: string;
  publish?: string[];
  subscribe?: string[];
  expiresIn?: number;
  privateKey?: string;
  passphraseFile?: string;
  keyId?: string;
}

interface Signer {
  readonly algorithm: string;
  readonly key: KeyObject | Uint8Array;
}

export function makeToken(flags: TokenFlags, jwt: Values['auth']['jwt']): Promise<string> {
  const { sub, publish = [], subscribe = [], expiresIn = HOUR, privateKey, keyId } = flags;
  const { algorithm, key } =
    privateKey === undefined ? withSecret(jwt.secret) : withKey(privateKey, loadPassphrase(flags));
  return new SignJWT({ sub, publish, subscribe, iss: jwt.issuer?.[0], aud: jwt.audience?.[0] })
    .setProtectedHeader({ alg: algorithm, typ: 'JWT', kid: keyId })
    .setIssuedAt()
    .setExpirationTime(Math.ceil((Date.now() + expiresIn) / 1000))
    .sign(key);
}

function withSecret(secret: string | undefined): Signer {
  if (secret !== undefined) return { algorithm: 'HS256', key: Buffer.from(secret) };
  throw new UsageError(
    'there is nothing to sign with: set SEALANE_JWT_SECRET, or give --jwt-secret-file, --config or --private-key',
  );
}

function withKey(path: string, passphrase = ''): Signer {
  const pem = readNamedFile('--private-key', path);
  let key: KeyObject;
  try {
    key = createPrivateKey({ key: pem, passphrase });
  } catch {
    const problem = pem.includes('ENCRYPTED')
      ? 'is encrypted: check --passphrase-file or SEALANE_PASSPHRASE'
      : 'is not a private key in PEM';
    throw new UsageError(`--private-key ${path} ${problem}`);
  }
  const { namedCurve, modulusLength = MIN_RSA_BITS } = key.asymmetricKeyDetails ?? {};
  const algorithm = ALGORITHMS[String(namedCurve ?? key.asymmetricKeyType)];
  if (algorithm && modulusLength >= MIN_RSA_BITS) return { algorithm, key };
  throw new UsageError(
    `--private-key ${path} must be RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519`,
  );
}
