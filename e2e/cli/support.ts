import '../support/built.ts';
import type { SpawnOptions } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { prepareState } from '../../apps/cli/src/state.ts';
import { temporaryFolder } from '../support/folders.ts';
import { type Started, start } from '../support/processes.ts';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const command = join(root, 'dist/sealane.js');
/** Free ports, and no candidate that would lead a test's traffic off loopback. */
export const LOCAL = ['--port', '0', '--sctp-port', '0', '--announce', '127.0.0.1'];

export function sealane(args: string[], options?: SpawnOptions) {
  return start(process.execPath, [command, ...args], options);
}

/** Gives the command all of its input, and waits for its end. */
export function run(args: string[], input: string | Uint8Array = '', options?: SpawnOptions) {
  const { child, exited } = sealane(args, options);
  child.stdin.end(input);
  return exited;
}

/** What a starting `serve --demo` prints. */
export async function demoOf(server: Started, timeout?: number) {
  const printed = /(http:\S+)\s+Join it.*\s+(.*--gateway (\S+).*)\n/;
  const [, url, joinCommand, gateway] = await server.waitFor('stdout', printed, timeout);
  return { ...server, url, joinCommand, gateway };
}

export async function startDemo(stateDir = temporaryFolder(), flags: string[] = []) {
  const demo = await demoOf(
    sealane(['serve', '--demo', ...LOCAL, ...flags, '--state-dir', stateDir]),
  );
  const chatFlags = ['--gateway', demo.gateway, '--state-dir', stateDir];
  async function joinRoom(room = 'lobby', ...flags: string[]) {
    const chat = sealane(['chat', room, ...chatFlags, ...flags]);
    await chat.waitFor('stderr', /joined/);
    return chat;
  }
  return { ...demo, stateDir, chatFlags, joinRoom };
}

/** A new CA, and the flags with which each side trusts it. */
export async function makeCertificates() {
  const folder = temporaryFolder();
  await prepareState(folder, []);
  const own = (name: string) => [
    '--cert',
    join(folder, `${name}.pem`),
    '--key',
    join(folder, `${name}.key`),
  ];
  const ca = ['--ca', join(folder, 'ca.pem')];
  return { folder, own, ca, server: [...own('server'), ...ca], client: [...own('client'), ...ca] };
}

/** One line on standard error that holds the words. */
export function oneLine(words: string) {
  return new RegExp(`^sealane: .*${words}.*\\n$`);
}
