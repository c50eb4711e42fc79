// `npm run api -- --check` shows that api/ describes the code. This shows that it has lost nothing.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/folders.ts';
import { start } from '../support/processes.ts';
import { type Build, releases, today } from './builds.ts';

const read = (build: Build, path: string) => readFileSync(join(build.folder, path), 'utf8');

/** Each line of a report's tables and code, as its words, and the lines that it is indented under. */
function factsOf(report: string) {
  const parents: { depth: number; name: string }[] = [];
  let isCode = false;
  return report.split('\n').flatMap((line) => {
    if (line.startsWith('```')) isCode = !isCode;
    const words = line.match(/[\w/*:.-]+/g);
    if (!words || !(isCode || line.startsWith('|'))) return [];
    const depth = line.search(/\S/);
    while (parents.length > 0 && parents.at(-1)!.depth >= depth) parents.pop();
    const place = parents.map(({ name }) => name).join(' > ');
    parents.push({ depth, name: line.trim() });
    return [{ place, words }];
  });
}

/** A line may move, and may gain words, such as a further value that a key takes. */
function lostFacts(before: string, after: string) {
  const kept = factsOf(after);
  return factsOf(before)
    .filter(({ place, words }) => {
      const candidates = kept.filter((fact) => fact.place === place);
      return !candidates.some((fact) => words.every((word) => fact.words.includes(word)));
    })
    .map(({ place, words }) => `${place} > ${words.join(' ')}`);
}

/** Gives the members, to three levels, that `Old` has and `Now` lacks. The compiler names them. */
const LOST_MEMBERS = `
type Lost<Old, Now, Path extends string, Depth extends 0[] = []> =
  Depth['length'] extends 3 ? never : {
    [Key in keyof Old & string]-?: Key extends keyof Now
      ? Lost<NonNullable<Old[Key]>, NonNullable<Now[Key]>, \`\${Path}.\${Key}\`, [...Depth, 0]>
      : \`\${Path}.\${Key}\`;
  }[keyof Old & string];
type None<Members extends never> = Members;`;

/** A program that compiles only if today's types have every export and member of the release's. */
function programAgainst(old: Build) {
  const entries = Object.keys(JSON.parse(read(old, 'package.json')).exports);
  const checks = entries
    .filter((entry) => entry !== './package.json')
    .flatMap((entry, index) => {
      const typesOf = (build: Build) => {
        const { types } = JSON.parse(read(build, 'package.json')).exports[entry];
        return JSON.stringify(join(build.folder, types.replace(/\.d\.ts$/, '.js')));
      };
      const report = read(old, `api/${entry.replace('.', 'sealane').replace('/', '-')}.md`);
      const types = [...report.matchAll(/^export (?:interface|class|type) (\w+)( |<\w+ = )/gm)];
      const lost = (kind: string, name: string) =>
        `None<Lost<${kind}Old${index}${name}, ${kind}Now${index}${name}, '${entry}${name}'>>`;
      const all = [lost('typeof ', ''), ...types.map(([, name]) => lost('', `.${name}`))];
      return [
        `import type * as Old${index} from ${typesOf(old)};`,
        `import type * as Now${index} from ${typesOf(today)};`,
        `export type Checks${index} = [\n${all.join(',\n')}];`,
      ];
    });
  return [LOST_MEMBERS, ...checks].join('\n');
}

describe.each(releases)('today has all that $name had', ({ release }) => {
  const reports = ['command-line', 'configuration', 'errors', 'http', 'metrics'];
  test.for(reports)('in api/%s.md', (name, context) => {
    const [before, after] = [release(context), today].map((build) => read(build, `api/${name}.md`));
    expect(lostFacts(before, '')).not.toEqual([]);
    expect(lostFacts(before, after)).toEqual([]);
  });

  test('in the exports of each entry, and the members of their types', async (context) => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'program.mts'), programAgainst(release(context)));
    const flags = '--noEmit --strict --skipLibCheck --module nodenext --target es2023'.split(' ');
    const node = ['--types', 'node', '--typeRoots', join(today.folder, 'node_modules/@types')];
    const tsc = join(today.folder, 'node_modules/.bin/tsc');
    const { exited } = start(tsc, [...flags, ...node, 'program.mts'], { cwd: folder });
    expect(await exited).toEqual({ code: 0, stdout: '', stderr: '' });
  });
});
