import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { TestContext } from 'vitest';
import { missingPeer } from '../../../e2e/support/peers.ts';
import { type Addon, loadAddon } from '../src/index.ts';

/** run-sanitized.js names a binary of its own. */
const loaded = loadAddon(process.env.SEALANE_TEST_ADDON);

export const addon = loaded.addon as Addon;

/** Skips where the addon is not built, except under CI. */
export function requireAddon(context: TestContext) {
  if (!loaded.addon) missingPeer(context, `the addon ${loaded.reason}: run "npm run build"`);
}

/** Runs one function of scenes.ts in a process of its own, and gives what it returned. */
export async function runScene(name: string, prefix: string[] = [], env = {}) {
  const scenes = fileURLToPath(new URL('scenes.ts', import.meta.url));
  const [program, ...args] = [
    ...prefix,
    process.execPath,
    '--expose-gc',
    '--import=tsx',
    scenes,
    name,
  ];
  const options = { env: { ...process.env, ...env }, timeout: 50_000 };
  return JSON.parse((await promisify(execFile)(program, args, options)).stdout);
}
