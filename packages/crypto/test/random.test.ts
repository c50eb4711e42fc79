import { expect, test } from 'vitest';
import { nodeCrypto } from '../src/node/index.ts';

test('random bytes are never repeated or left blank, however the requests fall on the pool', () => {
  const blocks: string[] = [];
  for (const length of [0, 8, 2040, 8, 2048, 2056, 24, 1000, 1000, 1000, 10_000]) {
    const bytes = nodeCrypto.randomBytes(length);
    expect(bytes).toHaveLength(length);
    blocks.push(...(Buffer.from(bytes).toString('hex').match(/.{16}/g) ?? []));
  }
  expect(new Set(blocks).size).toBe(blocks.length);
  expect(blocks).not.toContain('0'.repeat(16));
});
