import { expect, test } from 'vitest';
import { recycleBytes, takeBytes } from '../src/index.ts';

test('bytes that are in use never overlap, whatever is recycled around them', () => {
  const lengths = [0, 1, 100, 2047, 2048, 2176, 2177, 16_384, 16_406, 16_513, 70_000, 5_000_000];
  const kept = [0, 1, 2].flatMap((round) =>
    lengths.map((length, index) => {
      recycleBytes(takeBytes(length).fill(0xff));
      const mark = round * lengths.length + index;
      return { mark, length, bytes: takeBytes(length).fill(mark) };
    }),
  );
  for (const { mark, length, bytes } of kept) {
    expect(Buffer.alloc(length, mark).equals(bytes)).toBe(true);
  }
});

test('large runs are used again, up to a bound', () => {
  const take = () => Array.from({ length: 20 }, () => takeBytes(2 ** 20));
  const first = take();
  for (const bytes of first) recycleBytes(bytes);
  const reused = take().filter(({ buffer }) => first.some((bytes) => bytes.buffer === buffer));
  expect(reused.length).toBeGreaterThan(0);
  expect(reused.length).toBeLessThanOrEqual(8);
});
