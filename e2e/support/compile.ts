import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TestContext } from 'vitest';
import { missingPeer, peerCache, requireProgram } from './peers.ts';

interface Dependency {
  header: string;
  debianPackage: string;
  libraries: string[];
}

/** Compiles a test peer in C, unless that was done before, and gives its path. */
export function compile(context: TestContext, url: URL, dependency: Dependency) {
  const source = fileURLToPath(url);
  const version = createHash('sha256').update(readFileSync(source)).digest('hex').slice(0, 12);
  const program = join(peerCache, `${basename(source, '.c')}-${version}`);
  if (existsSync(program)) return program;

  const compiler = requireProgram(context, 'cc', 'gcc');
  if (
    spawnSync(compiler, ['-E', '-'], {
      input: `#include <${dependency.header}>`,
      stdio: ['pipe', 'ignore', 'ignore'],
    }).status !== 0
  ) {
    missingPeer(context, `install the Debian package ${dependency.debianPackage}`);
  }
  mkdirSync(peerCache, { recursive: true });
  const unfinished = `${program}.${process.pid}`;
  const libraries = dependency.libraries.map((name) => `-l${name}`);
  const result = spawnSync(compiler, [source, '-o', unfinished, ...libraries], {
    encoding: 'utf8',
  });
  if (result.status !== 0)
    throw new Error(`${basename(source)} does not compile:\n${result.stderr}`);
  renameSync(unfinished, program);
  return program;
}
