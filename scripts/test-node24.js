// Runs the protocol tests on Node 24, and the addon's on the very binary that this Node built.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { peerCache } from '../e2e/support/peers.ts';
import { ensureAddon } from '../packages/native/compiler.js';
import { root } from './dependencies.js';

const PACKAGES = 'wire checksum crypto sctp dtls dtls-sctp webrtc channels simulator native';

/** npm's `node` package fetches this one from an install script, which npm may refuse to run. */
const NODE_PACKAGE = `node-${process.platform}-${process.arch}`;

const folder = join(peerCache, 'node24');
const node = join(folder, 'node_modules', NODE_PACKAGE, 'bin', 'node');
if (!existsSync(node)) {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{ "private": true }\n');
  const flags = ['--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund'];
  execFileSync('npm', ['install', ...flags, `${NODE_PACKAGE}@24`], { stdio: 'inherit' });
}

ensureAddon();
execFileSync(node, ['--version'], { stdio: 'inherit' });
const chosen = process.argv.slice(2);
const filters = chosen.length > 0 ? chosen : PACKAGES.split(' ').map((name) => `packages/${name}/`);
const { status } = spawnSync(node, ['node_modules/vitest/vitest.mjs', 'run', ...filters], {
  cwd: root,
  stdio: 'inherit',
  env: { ...process.env, PATH: `${dirname(node)}${delimiter}${process.env.PATH}` },
});
process.exitCode = status ?? 1;
