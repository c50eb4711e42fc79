import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const root = fileURLToPath(new URL('..', import.meta.url));
const NOT_OURS = /^(\.|node_modules$|dist$|build$)/;
const PATH_IN_CODE = /`((?:packages|apps|e2e|bench|scripts|entries|deploy|fuzz)\/[\w./-]*)`/g;

function pagesUnder(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return NOT_OURS.test(entry.name) ? [] : pagesUnder(path);
    return entry.name.endsWith('.md') ? [path] : [];
  });
}

function proseOf(page: string) {
  return readFileSync(page, 'utf8').replace(/^ *```.*?^ *```/gms, '');
}

/** As GitHub makes them. */
function anchorsOf(page: string) {
  return [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function leadsSomewhere(page: string, link: string) {
  const [path, anchor] = link.split('#');
  const target = path ? join(dirname(page), path) : page;
  return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

/** What `pattern` captures in any page, and `isGood` does not accept. */
function faults(pattern: RegExp, isGood: (page: string, found: string) => boolean) {
  const all = pagesUnder(root).flatMap((page) =>
    [...proseOf(page).matchAll(pattern)].map(([, found]) => ({ page, found })),
  );
  expect(all).not.toEqual([]);
  return all
    .filter(({ page, found }) => !isGood(page, found))
    .map(({ page, found }) => `${relative(root, page)}: ${found}`);
}

test('every link between pages leads to a file, and to a heading in it', () => {
  expect(faults(/\]\((?!https?:)([^)\s]+)\)/g, leadsSomewhere)).toEqual([]);
});

test('every path of the repository that a page names exists', () => {
  const exists = (page: string, path: string) =>
    [root, dirname(page)].some((folder) => existsSync(join(folder, path)));
  expect(faults(PATH_IN_CODE, exists)).toEqual([]);
});
