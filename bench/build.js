// The build of Sealane that is measured: this checkout's, unless --build names another.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));

/** Takes a built checkout's folder, or a commit to build. Processes started later inherit it. */
export function chooseBuild(folderOrCommit) {
  const folder = resolve(process.env.INIT_CWD ?? '', folderOrCommit);
  if (existsSync(join(folder, 'dist/index.js'))) {
    process.env.BENCH_BUILD = folder;
    return;
  }
  try {
    const script = join(root, 'e2e/release/build.sh');
    process.env.BENCH_BUILD = execFileSync('sh', [script, folderOrCommit]).toString().trim();
  } catch {
    const name = JSON.stringify(folderOrCommit);
    throw new Error(`${name} is neither a folder with a dist/ nor a commit that builds.`);
  }
}

/** Loads one of that build's entries, such as `sealane/client`, or one of its dependencies. */
export function load(name) {
  return createRequire(join(process.env.BENCH_BUILD ?? root, 'package.json'))(name);
}
