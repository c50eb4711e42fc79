// The releases in releases.json and today's code, each as the package that users would install.
import { execFile, spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { TestContext } from 'vitest';
import { root } from '../cli/support.ts';
import { missingPeer } from '../support/peers.ts';
import RELEASES from './releases.json' with { type: 'json' };

export interface Build {
  /** Holds package.json, dist/ and api/. */
  readonly folder: string;
  /** One of the package's entries, such as `sealane/client`. */
  load(entry: string): any;
}

function buildIn(folder: string): Build {
  return { folder, load: createRequire(join(folder, 'package.json')) };
}

export const today = buildIn(root);

async function prepareRelease(commit: string) {
  const lookUp = spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: root });
  if (lookUp.status !== 0) {
    const advice = `this checkout lacks commit ${commit}: clone the repository with its history`;
    return (context: TestContext) => missingPeer(context, advice);
  }
  const script = join(root, 'e2e/release/build.sh');
  const { stdout } = await promisify(execFile)('sh', [script, commit]);
  return () => buildIn(stdout.trim());
}

/** They are built on import, so that a first build does not count against a test's timeout. */
export const releases = await Promise.all(
  RELEASES.map(async (name) => ({ name, release: await prepareRelease(name) })),
);

/** Each release with today's code, in both orders. */
export const pairs = releases.flatMap(({ name, release }) => [
  { names: [name, 'today'], builds: (context: TestContext) => [release(context), today] },
  { names: ['today', name], builds: (context: TestContext) => [today, release(context)] },
]);
