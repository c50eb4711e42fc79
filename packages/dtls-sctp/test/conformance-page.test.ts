import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const PAGE = new URL('../../../docs/internals/conformance.md', import.meta.url);

test('every test that docs/internals/conformance.md cites exists', () => {
  const page = readFileSync(PAGE, 'utf8');
  const paths = new Map(
    [...page.matchAll(/^\[(.+)\]: (.+)$/gm)].map(([, file, path]) => [file, path]),
  );
  const citations = [...page.matchAll(/\[([^\]]+)\] “(.+?)”/g)];
  expect(citations).toHaveLength(page.split('“').length - 1);
  expect(citations.length).toBeGreaterThan(0);

  const missing = citations.filter(([, file, name]) => {
    const path = paths.get(file);
    const source = path ? readFileSync(new URL(path, PAGE), 'utf8') : '';
    return !source.includes(`'${name}'`) && !source.includes(`"${name}"`);
  });
  expect(missing.map(([citation]) => citation)).toEqual([]);
});
