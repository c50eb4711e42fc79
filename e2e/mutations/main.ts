// Shows that each negative test fails when its check is taken out. The source is changed in memory.
// Usage: npm run test:mutations [-- WORDS OF A CHECK...]

import { createVitest, type TestCase } from 'vitest/node';
import { type Mutation, mutatedSource, pathOf } from './mutation.ts';
import { MUTATIONS } from './table.ts';

/** These show that a forgery is well made, and rest on no check. */
const CONTROLS = /as a control/;

let active: Mutation | undefined;

const vitest = await createVitest(
  'test',
  {
    config: false,
    watch: false,
    reporters: [{}],
    testTimeout: 60_000,
    maxWorkers: 1,
    pool: 'threads',
  },
  {
    plugins: [
      {
        name: 'mutation',
        enforce: 'pre',
        load: (id) => (active && id === pathOf(active.file) ? mutatedSource(active) : undefined),
      },
    ],
  },
);

const nameOf = (test: TestCase): string => test.fullName.replaceAll(' > ', ' ');

async function runTests(file: string, pattern: RegExp): Promise<TestCase[]> {
  vitest.setGlobalTestNamePattern(pattern);
  const specification = vitest.getRootProject().createSpecification(file);
  const { testModules } = await vitest.runTestSpecifications([specification]);
  const module = testModules.find(({ moduleId }) => moduleId === file);
  return [...(module?.children.allTests() ?? [])].filter(
    (test) => test.result().state !== 'skipped',
  );
}

/** Gives the tests that failed as they should, and reports the others. */
async function tryMutation(mutation: Mutation): Promise<string[]> {
  const failed: string[] = [];
  active = mutation;
  vitest.invalidateFile(pathOf(mutation.file));
  for (const [file, pattern] of Object.entries(mutation.fails)) {
    const tests = await runTests(pathOf(file), pattern);
    if (tests.length === 0)
      problems.push(`${mutation.check}: no test of ${file} ran for ${pattern}`);
    for (const test of tests) {
      if (test.result().state === 'failed') failed.push(test.id);
      else problems.push(`passes without the check "${mutation.check}": ${nameOf(test)}`);
    }
  }
  active = undefined;
  vitest.invalidateFile(pathOf(mutation.file));
  return failed;
}

/** A failure proves something only if the test passes on the source as it is. */
async function runUnchanged(
  mutations: readonly Mutation[],
  everyNegative: boolean,
): Promise<TestCase[]> {
  const patterns = new Map<string, string[]>();
  for (const [file, { source }] of mutations.flatMap(({ fails }) => Object.entries(fails))) {
    patterns.set(pathOf(file), [...(patterns.get(pathOf(file)) ?? []), source]);
  }
  const negatives = everyNegative ? await vitest.globTestSpecifications(['/test/negatives/']) : [];
  for (const { moduleId } of negatives) patterns.set(moduleId, ['.']);

  const tests: TestCase[] = [];
  for (const [file, sources] of patterns)
    tests.push(...(await runTests(file, new RegExp(sources.join('|')))));
  for (const test of tests) {
    if (test.result().state !== 'passed')
      problems.push(`fails with every check in: ${nameOf(test)}`);
  }
  return tests;
}

const words = process.argv.slice(2);
const isWholeRun = words.length === 0;
const chosen = MUTATIONS.filter(
  ({ check }) => isWholeRun || words.some((word) => check.includes(word)),
);
const problems = chosen.length > 0 ? [] : [`no check has any of these words: ${words.join(', ')}`];

await vitest.standalone();
const tests = await runUnchanged(chosen, isWholeRun);
const unproven = new Map(tests.map((test) => [test.id, nameOf(test)]));
for (const mutation of chosen) {
  const failed = await tryMutation(mutation);
  for (const id of failed) unproven.delete(id);
  console.log(`${String(failed.length).padStart(4)} fail without: ${mutation.check}`);
}
for (const name of unproven.values()) {
  if (!CONTROLS.test(name)) problems.push(`no mutation makes it fail: ${name}`);
}
await vitest.close();

for (const problem of problems) console.error(problem);
console.log(`${chosen.length} mutations, ${tests.length} tests, ${problems.length} problems`);
process.exitCode = problems.length > 0 ? 1 : 0;
