import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync } from 'node:fs';
import { machine } from 'node:os';
import { join } from 'node:path';
import { findHeaders } from '../../packages/native/compiler.js';
import { BRIDGE, BUILD, FUZZ } from './paths.ts';

const ADVICE = 'fuzzing needs Linux, clang and its libFuzzer: apt install clang libclang-rt-dev';

/** Links libFuzzer, which comes with clang, into an addon. */
export function compileBridge(): void {
  const sources = ['bridge.c', 'mutator.c'].map((name) => join(FUZZ, 'engine', name));
  const flags = ['-O2', '-shared', '-fPIC', '-D_GNU_SOURCE', '-isystem', findHeaders()];
  // A run that is under way has the old file mapped.
  const temporary = `${BRIDGE}.${process.pid}`;
  mkdirSync(BUILD, { recursive: true });
  clang(...flags, ...sources, findLibFuzzer(), '-lstdc++', '-lm', '-o', temporary);
  renameSync(temporary, BRIDGE);
}

function findLibFuzzer(): string {
  const folder = clang('--print-runtime-dir');
  const names = [`libclang_rt.fuzzer_no_main-${machine()}.a`, 'libclang_rt.fuzzer_no_main.a'];
  const name = existsSync(folder) && readdirSync(folder).find((file) => names.includes(file));
  if (!name) throw new Error(ADVICE);
  return join(folder, name);
}

function clang(...parameters: string[]): string {
  const { error, status, stdout, stderr } = spawnSync('clang', parameters, { encoding: 'utf8' });
  if (error || process.platform !== 'linux') throw new Error(ADVICE);
  if (status !== 0) throw new Error(`clang failed\n${stderr}`);
  return stdout.trim();
}
