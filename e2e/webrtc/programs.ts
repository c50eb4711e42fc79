// The peers that are programs in other languages: aiortc in Python, and pion in Go.

import { execFile, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { TestContext } from 'vitest';
import { temporaryFolder } from '../support/folders.ts';
import { missingPeer, peerCache, requireProgram } from '../support/peers.ts';
import { start } from '../support/processes.ts';
import type { BundlePolicy, Remote } from './remote.ts';

/** Debian's modules are for Debian's Python, which need not be the first on PATH. */
const PYTHON = '/usr/bin/python3';
const DEBIAN_GOPATH = '/usr/share/gocode';

/** For a test that may be the first to need pion, and so has to compile it. */
export const MAY_COMPILE = { timeout: 240_000 };

const peerSource = (name: string) => fileURLToPath(new URL(`peers/${name}`, import.meta.url));

/** Gives a Python that has aiortc. */
export function requireAiortc(context: TestContext) {
  const probe = 'import importlib.util as u, sys; sys.exit(u.find_spec("aiortc") is None)';
  if (spawnSync(PYTHON, ['-c', probe]).status === 0) return PYTHON;
  return missingPeer(context, 'install the Debian package python3-aiortc');
}

/** Compiles a Go program against Debian's pion, offline, and gives its path. */
export async function buildWithPion(context: TestContext, source: string) {
  const version = createHash('sha256').update(source).digest('hex').slice(0, 12);
  const program = join(peerCache, `pion-${version}`);
  if (existsSync(program)) return program;

  const go = requireProgram(context, 'go', 'golang-go');
  if (!existsSync(join(DEBIAN_GOPATH, 'src/github.com/pion/webrtc'))) {
    missingPeer(context, 'install the Debian package golang-github-pion-webrtc.v3-dev');
  }
  // Without modules, Go finds an import that ends in /v3 only from a folder of GOPATH with a go.mod.
  const workspace = temporaryFolder(context);
  const cwd = join(workspace, 'src/peer');
  for (const folder of [cwd, peerCache]) mkdirSync(folder, { recursive: true });
  writeFileSync(join(cwd, 'go.mod'), 'module peer\n');
  writeFileSync(join(cwd, 'main.go'), source);
  const env = {
    ...process.env,
    GO111MODULE: 'off',
    GOPATH: [workspace, DEBIAN_GOPATH].join(delimiter),
    GOCACHE: join(peerCache, 'go'),
  };
  const unfinished = `${program}.${process.pid}`;
  await promisify(execFile)(go, ['build', '-o', unfinished], { cwd, env });
  renameSync(unfinished, program);
  return program;
}

/** A program that takes a call on each line of its input, and prints a line for each. */
function inProgram(program: string, args: string[]): Remote {
  const { child, text } = start(program, args);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return async (name, ...rest) => {
    child.stdin.write(`${JSON.stringify([name, ...rest])}\n`);
    const { done, value } = await lines.next();
    if (done) throw new Error(`${program} has ended:\n${text('stderr')}`);
    const { result, error } = JSON.parse(value);
    if (error) throw new Error(`${name} failed: ${error}`);
    return result;
  };
}

/** aiortc 1.4 has no bundle policy to choose. */
export async function aiortc(context: TestContext) {
  return inProgram(requireAiortc(context), [peerSource('echo.py')]);
}

export async function pion(context: TestContext, bundlePolicy: BundlePolicy = 'balanced') {
  const program = await buildWithPion(context, readFileSync(peerSource('echo.go'), 'utf8'));
  return inProgram(program, [bundlePolicy]);
}
