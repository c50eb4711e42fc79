import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../../packages/gateway/src/limits.ts';
import { longFlag, NAMES } from '../src/serve/configuration/names.ts';
import { load, loadForServing, SECRET } from './configuration-support.ts';

const page = readFileSync(
  new URL('../../../docs/reference/configuration.md', import.meta.url),
  'utf8',
);
const settings = NAMES.filter(({ holds }) => holds !== 'secretFile');

/** The rows of the tables whose first column has this title, each cell as its words in code. */
function rowsUnder(title: string) {
  const tables = page.split('\n\n').filter((block) => block.startsWith(`| ${title} |`));
  const lines = tables.flatMap((table) => table.trim().split('\n').slice(2));
  return lines.map((line) => {
    const cells = line.split('|').slice(1);
    const [keys, others, [fallback] = []] = cells.map(
      (cell) => cell.match(/(?<=`)[^`\s,]+(?=`)/g) ?? [],
    );
    return { keys, others, fallback, isSecret: /^ Secret/.test(cells[3]) };
  });
}

const rows = rowsUnder('Key');

test('the manual lists every key, once, and no other', () => {
  const tuning = rowsUnder('Under').flatMap(({ keys, others }) =>
    keys.flatMap((section) => others.map((word) => `${section}.${word}`)),
  );
  const listed = [...rows.flatMap(({ keys }) => keys), ...tuning];
  expect(listed.sort()).toEqual(settings.map(({ key }) => key).sort());
});

test('it has their irregular names and their defaults, and marks the secrets', () => {
  for (const row of rows) {
    const { key, setting, holds } = settings.find(({ key }) => key === row.keys[0])!;
    const flag = setting.flag && longFlag(NAMES.findLast(({ target }) => target === key)!);
    expect(row, key).toMatchObject({
      others: [setting.variable, flag].filter(Boolean),
      isSecret: holds === 'secret',
    });
    if (!key.startsWith('limits.')) expect(row.fallback, key).toBe(setting.default);
  }
});

test("its limits are the plugin's defaults", () => {
  const limits = rows.filter(({ keys }) => keys[0].startsWith('limits.'));
  const file = limits.map(({ keys, fallback }) => `${keys[0]}: ${fallback}`).join('\n');
  expect(load({ file }).values.limits).toEqual(DEFAULT_LIMITS);
});

test('its example is a configuration', () => {
  const file = /```yaml\n(.*?)```/s.exec(page)![1];
  const { values } = loadForServing({ file, env: { SEALANE_JWT_SECRET: SECRET } });
  expect(values.limits).toEqual({ maxMessageSize: 2 ** 20, history: { maxAge: 600_000 } });
});
