import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { mutatedSource, pathOf } from './mutation.ts';
import { MUTATIONS } from './table.ts';

test('every mutation still applies to the source, and names test files that exist', () => {
  for (const mutation of MUTATIONS) {
    expect.soft(() => mutatedSource(mutation)).not.toThrow();
    expect
      .soft(Object.keys(mutation.fails).filter((file) => !existsSync(pathOf(file))))
      .toEqual([]);
  }
});
