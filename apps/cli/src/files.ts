import { randomUUID } from 'node:crypto';
import {
  fchmodSync,
  fstatSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { reasonOf, UsageError } from './failure.ts';

export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

/** `what` names the file in an error: its flag, or its job. */
export function readNamedFile(what: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Error(`cannot read ${what} ${path}: ${reasonOf(error)}`);
  }
}

/** Gives the descriptor of a pipe, or of a file that only its owner may read, old or new. */
export function openPrivately(flag: string, path: string, flags: 'w' | 'a'): number {
  if (path === '-') throw new UsageError(`${flag} takes a file or a named pipe, not "-"`);
  try {
    const descriptor = openSync(path, flags, 0o600);
    if (fstatSync(descriptor).isFile()) fchmodSync(descriptor, 0o600);
    return descriptor;
  } catch (error) {
    throw new Error(`cannot write ${flag} ${path}: ${reasonOf(error)}`);
  }
}

/** A reader finds the old contents or the new, never a part, even after a crash. */
export function writeAtomically(path: string, contents: string, mode = 0o644): void {
  const temporary = `${path}.${randomUUID()}.tmp`;
  try {
    writeFileSync(temporary, contents, { mode, flag: 'wx', flush: true });
    renameSync(temporary, path);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw new Error(`cannot write ${path}: ${reasonOf(error)}`);
  }
}

export function keyPairFiles(base: string): { cert: string; key: string } {
  return { cert: `${base}.pem`, key: `${base}.key` };
}

export function writeKeyPair(base: string, { cert, key }: KeyPair): void {
  const files = keyPairFiles(base);
  writeAtomically(files.key, key, 0o600);
  writeAtomically(files.cert, cert);
}
