import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Payload } from '../bench/payload.js';
import { Traffic } from '../bench/worker/traffic.js';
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
