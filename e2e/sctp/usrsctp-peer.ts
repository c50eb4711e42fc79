import { spawn, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TestContext } from 'vitest';
import { missingPeer, peerCache, requireProgram } from '../support/peers.ts';

/** The PPIDs that usrsctp-echo.c takes as commands. */
export const Command = {
  unreliable: 1001,
  switchKey: 1002,
  reset: 1003,
  shutdown: 1004,
  resetIncoming: 1005,
  addStreams: 1006,
  resetAssociation: 1007,
};
export const KEY_1 = Buffer.from('the secret of key 1');

/** Compiles one of the C programs here, and gives its path. */
export function build(context: TestContext, name: string) {
  const source = fileURLToPath(new URL(`${name}.c`, import.meta.url));
  const version = createHash('sha256').update(readFileSync(source)).digest('hex').slice(0, 12);
  const program = join(peerCache, `${name}-${version}`);
  if (existsSync(program)) return program;

  const compiler = requireProgram(context, 'cc', 'gcc');
  if (spawnSync(compiler, ['-E', '-'], { input: '#include <usrsctp.h>' }).status !== 0) {
    missingPeer(context, 'install the Debian package libusrsctp-dev');
  }
  mkdirSync(peerCache, { recursive: true });
  const unfinished = `${program}.${process.pid}`;
  const result = spawnSync(compiler, [source, '-o', unfinished, '-lusrsctp'], { encoding: 'utf8' });
  if (result.status !== 0) throw new Error(`${name}.c does not compile:\n${result.stderr}`);
  renameSync(unfinished, program);
  return program;
}

/** Starts the echo peer. It connects to `remotePort`, or listens if that is 0. */
export async function startUsrsctp(context: TestContext, { host, remotePort, interleaving, auth }) {
  const parameters = [host, remotePort, Number(interleaving), Number(auth)].map(String);
  const child = spawn(build(context, 'usrsctp-echo'), parameters, {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  context.onTestFinished(() => void child.kill());
  const exitCode = once(child, 'exit').then(([code]) => code);
  const [line] = await once(child.stdout, 'data');
  return { port: Number(String(line)), exitCode };
}
