import { createRequire } from 'node:module';
import type { Addon } from './addon.ts';

/** The nearest package.json maps this: the workspace's in a checkout, and Sealane's in dist/. */
const BINARY = '#native/build/sealane.node';

export type LoadResult =
  | { readonly addon: Addon }
  | { readonly addon?: undefined; readonly reason: string; readonly canBeBuilt: boolean };

/** Never throws. The reason completes "the addon …". */
export function loadAddon(path = BINARY): LoadResult {
  if (process.platform !== 'linux') return { reason: 'is for Linux only', canBeBuilt: false };
  try {
    return { addon: createRequire(import.meta.url)(path) };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'MODULE_NOT_FOUND') return { reason: 'has not been built', canBeBuilt: true };
    const reason = `does not load (${message.split('\n')[0]})`;
    return { reason, canBeBuilt: code === 'ERR_DLOPEN_FAILED' };
  }
}
