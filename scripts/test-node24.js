// Runs the protocol tests on Node 24, and the addon's on the very binary that this Node built.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { findProgram, peerCache } from '../e2e/support/peers.ts';
import { ensureAddon } from '../packages/native/compiler.js';
import { root } from './dependencies.js';

const PACKAGES = 'wire checksum crypto sctp dtls dtls-sctp webrtc session simulator native';

/** Debian 12 has no Node 24, so it comes from conda-forge unless one is named. */
function findNode24() {
  if (process.env.SEALANE_NODE24) return resolve(process.env.SEALANE_NODE24);
  const folder = join(peerCache, 'nodejs-24');
  const node = join(folder, 'bin', 'node');
  if (existsSync(node)) return node;
  const micromamba = findProgram('micromamba');
  if (!micromamba) return undefined;
  // micromamba refuses a folder that an interrupted install has left.
  rmSync(folder, { recursive: true, force: true });
  const source = ['--override-channels', '--channel', 'conda-forge', 'nodejs=24'];
  execFileSync(micromamba, ['create', '--yes', '--quiet', '--prefix', folder, ...source], {
    stdio: 'inherit',
  });
  return node;
}

function stop(reason, exitCode) {
  console.error(reason);
  process.exit(exitCode);
}

const node = findNode24();
if (!node) {
  const advice = 'install micromamba, or set SEALANE_NODE24 to the path of a Node 24';
  if (process.env.CI === 'true') stop(`Node 24 is missing: ${advice}`, 1);
  stop(`Skipped: ${advice}`, 0);
}
const version = spawnSync(node, ['--version'], { encoding: 'utf8' }).stdout ?? '';
if (!version.startsWith('v24.')) stop(`${node} is not Node 24`, 1);
console.log(version.trim());

ensureAddon();
const chosen = process.argv.slice(2);
const filters = chosen.length > 0 ? chosen : PACKAGES.split(' ').map((name) => `packages/${name}/`);
const { status } = spawnSync(node, ['node_modules/vitest/vitest.mjs', 'run', ...filters], {
  cwd: root,
  stdio: 'inherit',
  env: { ...process.env, PATH: `${dirname(node)}${delimiter}${process.env.PATH}` },
});
process.exitCode = status ?? 1;
