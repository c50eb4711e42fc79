import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { longFlag, NAMES } from '../src/serve/configuration/names.ts';
import { loadForServing, SECRET } from './configuration-support.ts';

const read = (name: string) =>
  readFileSync(new URL(`../../../docs/reference/${name}`, import.meta.url), 'utf8');
const page = read('configuration.md');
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

test('the manual lists every key and no other, here or among the options', () => {
  const options = read('options.md').matchAll(/^\| `(\w+)` \|[^|]*\|[^|]*\| ([`\w., ]+) \|.*\|$/gm);
  const elsewhere = [...options].flatMap(([, word, sections]) =>
    sections.split(', ').map((section) => `${section.slice(1, -1)}.${word}`),
  );
  const here = rows.flatMap(({ keys }) => keys);
  expect(new Set(here).size).toBe(here.length);
  expect(new Set([...here, ...elsewhere])).toEqual(new Set(settings.map(({ key }) => key)));
});

test('it has their irregular names and their defaults, and marks the secrets', () => {
  for (const row of rows) {
    const { key, setting, holds } = settings.find(({ key }) => key === row.keys[0])!;
    const flag = setting.flag && longFlag(NAMES.findLast(({ target }) => target === key)!);
    expect(row, key).toMatchObject({
      others: [setting.variable, flag].filter(Boolean),
      isSecret: holds === 'secret',
    });
    expect(row.fallback, key).toBe(setting.default);
  }
});

test('its example is a configuration', () => {
  const file = /```yaml\n(.*?)```/s.exec(page)![1];
  const { values } = loadForServing({ file, env: { SEALANE_JWT_SECRET: SECRET } });
  expect(values.limits).toEqual({ maxMessageSize: 2 ** 20, history: { maxAge: 600_000 } });
});
