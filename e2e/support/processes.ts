import { type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished, vi } from 'vitest';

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
