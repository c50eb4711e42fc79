import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Payload } from '../bench/payload.js';
import { Members } from '../bench/worker/members.js';
import { Traffic } from '../bench/worker/traffic.js';
import { watchTurns } from '../bench/worker/turns.js';
import { requireAddon } from '../packages/native/test/support.ts';
import { root } from './cli/support.ts';
import { start } from './support/processes.ts';

const bench = (...args: string[]) =>
  start(process.execPath, [join(root, 'bench/main.js'), ...args]).exited;

test('--json prints only the array, with a ratio above 1 for the lower time', async (context) => {
  requireAddon(context);
  const { code, stdout, stderr } = await bench('--json', '--only', 'round-trip', '--runs', '1');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const [{ ours, peer }] = JSON.parse(stdout);
  expect(Math.min(ours, peer)).toBeGreaterThan(0);
  expect(JSON.parse(stdout)).toEqual([
    { name: 'round-trip', ours, peer, ratio: expect.closeTo(peer / ours) },
  ]);
});

test('an unknown row is refused, with the names of the rows', async () => {
  expect(await bench('--json', '--only', 'nothing')).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(/"nothing".*bulk-cpu/s),
  });
});

test('a message that is damaged, cut, repeated, skipped or extra fails the run', async () => {
  const payload = new Payload(100);
  function afterOneMessage() {
    const traffic = new Traffic(100);
    let deliver;
    traffic.add({ onMessage: (handler) => (deliver = handler) });
    deliver(payload.message(0));
    return { traffic, deliver };
  }
  const second = payload.message(1);
  const damaged = second.with(99, second[99] ^ 1);
  for (const bad of [damaged, second.subarray(0, 99), payload.message(0), payload.message(2)]) {
    expect(() => afterOneMessage().deliver(bad)).toThrow('message 1 is damaged or out of order');
  }
  const { traffic, deliver } = afterOneMessage();
  deliver(second);
  await expect(traffic.receive(1)).rejects.toThrow('2 messages arrived of 1 sent');
});

test('a room row prints its target, its delay and its first second', async (context) => {
  requireAddon(context);
  const { code, stdout, stderr } = await bench('--brief', '--only', 'room-busy-websocket');
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/^room-busy-websocket +[1-9].* CPU µs per delivery +[\d.]+ +1\.5/m);
  expect(stdout).toMatch(/^ +\d.* ms, p99 delay$/m);
  expect(stdout).toMatch(/^ +\d.* first second: deliveries\/s$/m);
});

test('a text in a room that is damaged, repeated or skipped fails the run', async () => {
  const members = new Members();
  const [listeners, sent] = [[], []];
  await members.connect(2, async () => ({
    join: (_room, listener) => listeners.push(listener),
    send: (text) => sent.push(text),
    sees: () => true,
  }));
  await members.join({ room: 'tick' });
  members.speak(0);
  members.speak(0);
  expect(sent.map((text) => Buffer.byteLength(text))).toEqual([100, 100]);
  for (const text of sent) listeners[0](text);
  expect(members.hasHeardAll).toBe(false);
  expect(() => listeners[0](sent[1])).toThrow('damaged or out of order');
  expect(() => listeners[1](sent[1])).toThrow('damaged or out of order');
  expect(() => listeners[1](`${sent[1].slice(0, -1)}!`)).toThrow('damaged or out of order');
});

test('the longest turn counts work, and does not count waiting', async (context) => {
  if (process.platform !== 'linux') context.skip('only Linux tells the CPU time of a thread');
  const stopWatching = watchTurns();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  await sleep(10);
  const before = process.cpuUsage();
  const spent = () => Object.values(process.cpuUsage(before)).reduce((a, b) => a + b);
  while (spent() < 200_000);
  const longest = stopWatching();
  expect(longest).toBeGreaterThan(100);
  expect(longest).toBeLessThan(1000);
});

test('the count of bytes is the same in each window, and covers the payload', async (context) => {
  requireAddon(context);
  const flags = ['--json', '--bytes', '--only', 'small'];
  const counts = start(process.execPath, [join(root, 'bench/counts/main.js'), ...flags]);
  const { code, stdout, stderr } = await counts.exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const [{ heapBytes, bufferBytes }] = JSON.parse(stdout);
  expect(heapBytes.median + bufferBytes.median).toBeGreaterThan(100);
  expect(heapBytes.max / heapBytes.min).toBeLessThan(1.1);
});
