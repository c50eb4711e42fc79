import { NEVER } from '@sealane/wire';
import { expect, test } from 'vitest';
import { type Host, Network } from '../src/index.ts';

const SENDER = { host: 'a', port: 1 };
const RECEIVER = { host: 'b', port: 2 };
const silent: Host = {
  handlePacket() {},
  handleTimeout() {},
  nextDeadline: () => NEVER,
  poll: () => false,
};

/** Sends the numbers 0 to 999, and returns those that arrive. */
function transfer(options: ConstructorParameters<typeof Network>[0]) {
  const network = new Network(options);
  const arrived: number[] = [];
  let next = 0;
  const poll: Host['poll'] = (_now, send) => {
    for (; next < 1000; next++) send(Uint8Array.of(next >> 8, next), undefined);
    return false;
  };
  network.attach(SENDER, { ...silent, poll }, RECEIVER);
  network.attach(RECEIVER, {
    ...silent,
    handlePacket: ([high, low]) => arrived.push((high << 8) | low),
  });
  network.runFor(1000);
  return arrived;
}

test('a clean network delivers everything in order', () => {
  expect(transfer({})).toEqual(Array.from({ length: 1000 }, (_, index) => index));
});

test('loss, duplication and jitter each do what they say', () => {
  expect(Math.abs(transfer({ loss: 0.1 }).length - 900)).toBeLessThan(40);
  expect(Math.abs(transfer({ duplication: 0.1 }).length - 1100)).toBeLessThan(40);
  const shuffled = transfer({ jitter: 5 });
  expect(shuffled).not.toEqual(transfer({}));
  expect(shuffled.toSorted((left, right) => left - right)).toEqual(transfer({}));
});

test('a bottleneck passes its rate, and drops what its queue cannot hold', () => {
  // Two bytes take 2 ms, and 990 ms are left after the delay.
  expect(transfer({ rate: 1 })).toHaveLength(495);
  expect(transfer({ rate: 1, queue: 10 })).toEqual([0, 1, 2, 3, 4]);
});

test('a seed repeats a run, and another seed does not', () => {
  const faults = { loss: 0.1, jitter: 5 };
  expect(transfer({ ...faults, seed: 5 })).toEqual(transfer({ ...faults, seed: 5 }));
  expect(transfer({ ...faults, seed: 5 })).not.toEqual(transfer({ ...faults, seed: 6 }));
});

test('a condition that never holds, and a timer that never clears, fail the test', () => {
  const network = new Network();
  expect(() => network.runUntil(() => false, 1000)).toThrow(/not within 1000 ms/);
  network.attach(SENDER, { ...silent, nextDeadline: () => 5 });
  expect(() => network.runFor(10)).toThrow(/time does not advance/);
});
