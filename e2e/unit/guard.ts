// Runs before each file of `npm run test:unit`, and fails a test that is not a unit test.
import childProcess from 'node:child_process';
import dgram from 'node:dgram';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, afterEach } from 'vitest';

const dist = fileURLToPath(new URL('../../dist/', import.meta.url));
const ORIGINAL = Symbol.for('unguarded');
const attempts: string[] = [];

function forbid(owner: any, method: string, what: string, applies = (_first: unknown) => true) {
  // Files share a process, so this may have been guarded for the file before.
  const original = owner[method][ORIGINAL] ?? owner[method];
  owner[method] = function (...args: unknown[]) {
    if (!applies(args[0])) return original.apply(this, args);
    attempts.push(what);
    throw refusal(what);
  };
  owner[method][ORIGINAL] = original;
}

function isInDist(path: unknown) {
  return resolve(path instanceof URL ? fileURLToPath(path) : String(path)).startsWith(dist);
}

function refusal(what: string) {
  return new Error(`a unit test may not ${what}: exclude its file in e2e/unit/vitest.config.ts`);
}

/** The code under test may have caught the refusal. */
function failIfAttempted() {
  const [first] = attempts.splice(0);
  if (first) throw refusal(first);
}

forbid(net.Server.prototype, 'listen', 'listen on a socket');
forbid(net.Socket.prototype, 'connect', 'connect a socket');
forbid(dgram.Socket.prototype, 'bind', 'bind a UDP socket');
// The addon has sockets of its own, and another process could build, or open any.
forbid(process, 'dlopen', 'load an addon');
forbid(childProcess.ChildProcess.prototype, 'spawn', 'start a process');
for (const method of ['spawnSync', 'execSync', 'execFileSync']) {
  forbid(childProcess, method, 'start a process');
}
forbid(fs, 'readFileSync', 'read dist/', isInDist);
forbid(fs.promises, 'readFile', 'read dist/', isInDist);
syncBuiltinESMExports();

afterEach(failIfAttempted);
afterAll(failIfAttempted);
