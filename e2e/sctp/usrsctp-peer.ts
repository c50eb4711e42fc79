import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { TestContext } from 'vitest';
import { compile } from '../support/compile.ts';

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
  const usrsctp = { header: 'usrsctp.h', debianPackage: 'libusrsctp-dev', libraries: ['usrsctp'] };
  return compile(context, new URL(`${name}.c`, import.meta.url), usrsctp);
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
