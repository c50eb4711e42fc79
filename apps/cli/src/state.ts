import { createPrivateKey, X509Certificate } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
} from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import {
  createCertificateAuthority,
  issueCertificate,
  type SecurityOptions,
} from '@sealane/runtime';
import { hasCode, reasonOf } from './failure.ts';
import {
  type KeyPair,
  keyPairFiles,
  readNamedFile,
  writeAtomically,
  writeKeyPair,
} from './files.ts';

export const DEFAULT_STATE_DIR = '.sealane';
export const LOOPBACK_NAMES: readonly string[] = ['localhost', '127.0.0.1', '::1'];

/** Marks a folder as ours to write in, and says how it is laid out. */
const MARKER = 'state.json';
const FORMAT = 1;
const RENEWAL_MARGIN = 30 * 86_400_000;
/** Making the certificates takes a moment, so a lock this old was left by a crash. */
const STALE_LOCK_AGE = 5000;

/**
 * Makes or renews the development CA and its two certificates. A folder that holds someone's own
 * certificates is left as it is. Gateways that share the folder take turns.
 */
export async function prepareState(folder: string, serverNames: readonly string[]): Promise<void> {
  if (!claim(folder)) return;
  const lock = join(folder, 'lock');
  const isLocked = await acquire(lock);
  try {
    await renew(folder, serverNames);
  } finally {
    if (isLocked) rmSync(lock, { recursive: true, force: true });
  }
}

/** False in a folder that cannot be written, which is no fault while nothing needs renewing. */
async function acquire(lock: string): Promise<boolean> {
  for (;;) {
    try {
      mkdirSync(lock);
      return true;
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) return false;
    }
    const madeAt = statSync(lock, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
    if (Math.abs(Date.now() - madeAt) < STALE_LOCK_AGE) await delay(20);
    else rmSync(lock, { recursive: true, force: true });
  }
}

async function renew(folder: string, serverNames: readonly string[]): Promise<void> {
  const authority = await keepOrMake(
    join(folder, 'ca'),
    () => true,
    () => createCertificateAuthority({ name: 'Sealane development CA', days: 3650 }),
  );
  const { publicKey } = new X509Certificate(authority.cert);
  const leaves = { server: [...new Set([...LOOPBACK_NAMES, ...serverNames])], client: ['client'] };
  for (const [role, names] of Object.entries(leaves)) {
    await keepOrMake(
      join(folder, role),
      (leaf) => leaf.verify(publicKey) && names.every((name) => isFor(leaf, name)),
      () => issueCertificate(authority, { names, days: 365 }),
    );
  }
}

export function readState(folder: string, role: 'server' | 'client'): SecurityOptions {
  checkFormat(folder);
  const files = keyPairFiles(join(folder, role));
  if (!existsSync(files.cert)) {
    throw new Error(
      `there is no ${role}.pem in ${folder}: give the --state-dir of "sealane serve", or --cert, --key and --ca`,
    );
  }
  return {
    cert: readNamedFile('the certificate', files.cert),
    key: readNamedFile('the key', files.key),
    ca: readNamedFile('the authority', join(folder, 'ca.pem')),
  };
}

/** Whether we may write in the folder. */
function claim(folder: string): boolean {
  if (checkFormat(folder)) return true;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const contents = readdirSync(folder);
    // Another gateway may have claimed it just now.
    if (contents.includes(MARKER)) return checkFormat(folder);
    if (contents.some((name) => /^(ca|server|client)\.(pem|key)$/.test(name))) return false;
    if (contents.length === 0) chmodSync(folder, 0o700);
  } catch (error) {
    throw new Error(`cannot use --state-dir ${folder}: ${reasonOf(error)}`);
  }
  writeAtomically(join(folder, MARKER), `${JSON.stringify({ format: FORMAT })}\n`);
  return true;
}

/** Whether the folder has a marker. Throws if it has one that this release does not know. */
function checkFormat(folder: string): boolean {
  const path = join(folder, MARKER);
  if (!existsSync(path)) return false;
  const format = parseFormat(readNamedFile('the state', path).toString());
  if (format === FORMAT) return true;
  const problem = format > FORMAT ? 'is from a newer Sealane: upgrade' : 'is not ours: move it';
  throw new Error(`${path} ${problem}, or choose another --state-dir`);
}

function parseFormat(text: string): number {
  try {
    return Number(JSON.parse(text).format);
  } catch {
    return Number.NaN;
  }
}

async function keepOrMake(
  base: string,
  suits: (certificate: X509Certificate) => boolean,
  make: () => Promise<KeyPair>,
): Promise<KeyPair> {
  const kept = readSoundPair(base);
  if (kept && suits(new X509Certificate(kept.cert))) return kept;
  const made = await make();
  writeKeyPair(base, made);
  return made;
}

/** Undefined if the pair is missing, damaged, half replaced or near its end. */
function readSoundPair(base: string): KeyPair | undefined {
  const files = keyPairFiles(base);
  if (!existsSync(files.cert) || !existsSync(files.key)) return undefined;
  const cert = readFileSync(files.cert, 'utf8');
  const key = readFileSync(files.key, 'utf8');
  try {
    const certificate = new X509Certificate(cert);
    const now = Date.now();
    const current =
      Date.parse(certificate.validFrom) <= now &&
      Date.parse(certificate.validTo) > now + RENEWAL_MARGIN;
    return current && certificate.checkPrivateKey(createPrivateKey(key))
      ? { cert, key }
      : undefined;
  } catch {
    return undefined;
  }
}

function isFor(certificate: X509Certificate, name: string): boolean {
  return (isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name)) !== undefined;
}
