import { existsSync, readFileSync } from 'node:fs';
import type { TestContext } from 'vitest';

/** Reads material that lies beside the checkout, or skips the test. */
export function readShared(context: TestContext, path: string) {
  const url = new URL(`../../../../shared/${path}`, import.meta.url);
  if (!existsSync(url)) context.skip(`../shared/${path} is absent: it is not ours to ship`);
  return new Uint8Array(readFileSync(url));
}
