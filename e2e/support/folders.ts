import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** It is removed when the test ends. A concurrent test gives its context. */
export function temporaryFolder(context = { onTestFinished }) {
  const folder = mkdtempSync(join(tmpdir(), 'sealane-'));
  context.onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
