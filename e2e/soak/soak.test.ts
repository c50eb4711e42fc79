import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { gainsBetween } from './census.js';
import { Ledger } from './ledger.js';
import { readNext, writeMessage } from './messages.js';
import { flatnessFailures, keptAllowance, keptFailures, MIB, returnFailures } from './verdict.js';

const IDLE = {
  peers: 0,
  heap: 20 * MIB,
  external: 0,
  native: 0,
  rss: 99 * MIB,
  descriptors: 24,
  handles: 2,
};

function samplesOf(change: (time: number) => object) {
  const sampleAt = (time: number) => ({ ...IDLE, time, peers: 100, rekeys: time, ...change(time) });
  return Array.from({ length: 31 }, (_, time) => sampleAt(time));
}

test('a short soak loses nothing, and leaves nothing behind', { timeout: 300_000 }, async () => {
  const main = fileURLToPath(new URL('./main.js', import.meta.url));
  const output = await new Promise<string>((resolve) => {
    execFile(process.execPath, [main, '--seconds', '3', '--peers', '16'], (_, stdout, stderr) =>
      resolve(stdout + stderr),
    );
  });
  expect(output).toMatch(/\npassed\n$/);
  for (const kind of ['acknowledged', 'heard in rooms', 'left by close', 'webrtc with DTLS 1.3']) {
    expect(output).toContain(`\n${kind}: `);
  }
  expect(output).toMatch(/left {2}peers 0 {2}rekeys [1-9]/);
});

test('noise is flat, and a slow leak under the same noise is not', () => {
  const noisy = (time: number) => (100 + 5 * (time % 2)) * MIB;
  const judge = (change: (time: number) => object) => flatnessFailures(samplesOf(change), 100);
  expect(judge((time) => ({ heap: noisy(time) }))).toEqual([]);
  expect(judge((time) => ({ heap: noisy(time) + (time * MIB) / 6 }))).toEqual([
    'heap grew by 5.00 MiB',
  ]);
  expect(judge((time) => ({ descriptors: time }))).toEqual(['descriptors grew by 30']);
  expect(judge(() => ({ peers: 99, rekeys: 1 }))).toHaveLength(2);
});

test('one handle or peer that stays is a failure', () => {
  expect(returnFailures(IDLE, IDLE)).toEqual([]);
  expect(returnFailures(IDLE, { ...IDLE, handles: 3, peers: 1 })).toHaveLength(2);
});

test('a census finds small objects that were kept, and ignores compiled code', async () => {
  const script = `
    import { json } from 'node:stream/consumers';
    import { getHeapSnapshot } from 'node:v8';
    import { takeCensus } from '${new URL('./census.js', import.meta.url)}';
    const count = async () => console.log(JSON.stringify([...takeCensus(await json(getHeapSnapshot()))]));
    await count();
    class Departed { id = 0; name = ''; }
    globalThis.kept = Array.from({ length: 70_000 }, () => new Departed());
    await count();`;
  const { stdout } = await promisify(execFile)(process.execPath, [
    '--input-type=module',
    '-e',
    script,
  ]);
  const [before, after] = stdout
    .trim()
    .split('\n')
    .map((line) => new Map(JSON.parse(line)));
  const gains = gainsBetween(before, after);
  expect(gains[0][0]).toBe('Departed');
  const allowance = keptAllowance({ peers: 2000, visits: 6500, seconds: 1200 });
  expect(keptFailures(gains, allowance)).toHaveLength(1);
  expect(keptFailures(gains.slice(1), allowance)).toEqual([]);
  expect(after.has('(code)')).toBe(false);
}, 60_000);

test('a timeout on a busy machine is excused, but not a loss of what was acknowledged', () => {
  const ledger = new Ledger();
  for (let visit = 0; visit < 1000; visit++) {
    ledger.claim(visit, { sent: 5, acknowledged: 3 });
    ledger.tally(visit, 3);
  }
  ledger.interrupted(7, { code: 'ERR_CONSENT_EXPIRED' });
  expect(ledger.failures()).toEqual([]);
  ledger.tally(7, 2);
  expect(ledger.failures()).toEqual(['visit 7: 5 sent, 3 acknowledged, 2 read']);
});

test('a message that is out of turn or damaged is noticed', () => {
  const message = writeMessage(1, 2, 100);
  expect(readNext(message, 1, 2).size).toBe(100);
  expect(() => readNext(message, 1, 1)).toThrow('was due');
  message[50] ^= 1;
  expect(() => readNext(message, 1, 2)).toThrow('damaged');
});
