import { execFileSync, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';
import { prepareState } from '../../apps/cli/src/state.ts';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const command = join(root, 'dist/sealane.js');
/** Free ports, and no candidate that would lead a test's traffic off loopback. */
export const LOCAL = ['--port', '0', '--sctp-port', '0', '--announce', '127.0.0.1'];

execFileSync(process.execPath, [join(root, 'scripts/prepare.js')], { stdio: 'inherit' });

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'sealane-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A child process whose output is collected. It does not outlive the test. */
export function start(program: string, args: string[], options: SpawnOptions = {}) {
  const child = spawn(program, args, { ...options, stdio: 'pipe' });
  const chunks = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  child.stdout.on('data', (chunk) => chunks.stdout.push(chunk));
  child.stderr.on('data', (chunk) => chunks.stderr.push(chunk));
  // A child that fails early leaves its input unread.
  child.stdin.on('error', () => {});
  const text = (stream: keyof typeof chunks) => Buffer.concat(chunks[stream]).toString();
  const exited = once(child, 'close').then(([code]) => ({
    code: code as number | null,
    stdout: text('stdout'),
    stderr: text('stderr'),
  }));
  onTestFinished(async () => {
    child.stdout.resume();
    child.kill();
    await exited;
  });

  return {
    child,
    exited,
    text,
    bytes: () => Buffer.concat(chunks.stdout),
    waitFor: (stream: keyof typeof chunks, pattern: RegExp, timeout = 30_000) =>
      vi.waitFor(
        () => {
          const match = pattern.exec(text(stream));
          if (!match) throw new Error(`no ${pattern} in:\n${text('stdout')}\n${text('stderr')}`);
          return match;
        },
        { timeout, interval: 20 },
      ),
  };
}

export type Started = ReturnType<typeof start>;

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
