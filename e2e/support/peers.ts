import { accessSync, constants } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import type { TestContext } from 'vitest';

/** Where test peers that must be compiled are kept, outside the checkout. */
export const peerCache = process.env.SEALANE_PEER_CACHE ?? join(homedir(), '.cache', 'sealane');

/** Skips the test for want of an outside peer; under CI that is a failure. */
export function missingPeer(context: TestContext, advice: string): never {
  if (process.env.CI === 'true') throw new Error(`a test peer is missing: ${advice}`);
  return context.skip(advice);
}

export function findProgram(name: string) {
  const candidates = name.includes('/')
    ? [name]
    : (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name));
  return candidates.find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

export function requireProgram(context: TestContext, name: string, debianPackage = name) {
  return findProgram(name) ?? missingPeer(context, `install the Debian package ${debianPackage}`);
}
