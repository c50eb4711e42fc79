import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { bundleClient, SDK_INTERNALS } from '../../../scripts/build.js';

test('the SDK is one file that imports nothing, under 10 KB gzipped', async () => {
  const files = await bundleClient();
  expect(files).toHaveLength(1);
  const [[, text]] = files;
  expect(text).not.toMatch(/\b(import|require)\b/);
  expect(gzipSync(text).length).toBeLessThan(10_000);
  const exported = await import(`data:text/javascript;base64,${btoa(text)}`);
  expect(Object.keys(exported).sort()).toEqual(['SealaneError', 'connect']);
});

test('no name that the bundle shortens is in the public types', () => {
  const types = readFileSync(new URL('../src/types.ts', import.meta.url), 'utf8');
  const names = types.match(/\w+(?=\??[:(<])/g)!;
  expect(names).toContain('onProgress');
  expect(names.filter((name) => SDK_INTERNALS.test(name))).toEqual([]);
});
