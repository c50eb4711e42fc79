import { createHash } from 'node:crypto';
import { SealaneError } from '@sealane/wire';
import type { Certificate } from './certificate.ts';
import { quote } from './text.ts';

/** What `openssl x509 -fingerprint`, `openssl dgst`, curl and SDP put before the digest. */
const PREFIX = /^(sha-?256 fingerprint=|(sha2?-?256)?\(.*\)\s*=|sha-?256(\/\/|[/: =]))\s*/i;
/** `sha256sum` and `openssl dgst -r` put the file's name after it. */
const HEX = /^((?:[0-9a-f]{2}:?){31}[0-9a-f]{2})(\s+\S.*)?$/i;
const BASE64 = /^[A-Za-z0-9+/]{43}=?$/;

/** The SHA-256 digest, in lower-case hex. */
export function parsePin(pin: string): string {
  const text = String(pin).trim();
  const digest = text.replace(PREFIX, '');
  const hex = HEX.exec(digest)?.[1];
  if (hex) return hex.replaceAll(':', '').toLowerCase();
  // Base64 may itself begin with a slash, which `sha256/` then seems to own.
  const base64 = [digest, `/${digest}`].find(
    (candidate) => BASE64.test(candidate) && text.endsWith(candidate),
  );
  if (base64) return Buffer.from(base64, 'base64').toString('hex');
  throw new SealaneError(
    'ERR_PIN_INVALID',
    `pin ${quote(text)} is not a SHA-256 digest in hex or base64: ` +
      'use what `openssl x509 -noout -fingerprint -sha256` prints',
  );
}

export function checkPins(pins: ReadonlySet<string>, leaf: Certificate): void {
  if (pins.has(sha256(leaf.der))) return;
  if (pins.has(sha256(leaf.publicKey.export({ type: 'spki', format: 'der' })))) return;
  throw new SealaneError(
    'ERR_CERTIFICATE_PIN_MISMATCH',
    `${leaf.label} matches no pin: if it is the right one, pass --pin ${leaf.x509.fingerprint256}`,
  );
}

function sha256(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}
