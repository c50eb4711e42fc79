import { expect, test } from 'vitest';
import { type Arrival, beginMessage } from '../src/receive/arrival.ts';
import { HeldArrivals } from '../src/receive/held-arrivals.ts';

function record(streamId: number, order: 'ordered' | 'unordered'): Arrival {
  const header = { streamId, ppid: 46, unordered: order === 'unordered', messageId: 0 };
  return { kind: 'record', message: beginMessage(header), record: Uint8Array.of(0), last: false };
}

function reset(...streamIds: number[]): Arrival {
  return { kind: 'reset', event: { type: 'incoming-reset', streamIds } };
}

const unordered = record(1, 'unordered');

test.for([
  ['the next ordered message', true, record(1, 'ordered'), record(1, 'ordered')],
  ['another stream', false, record(1, 'ordered'), record(2, 'ordered')],
  ['an unordered message', false, record(1, 'ordered'), unordered],
  ['an ordered message after an unordered one', false, unordered, record(1, 'ordered')],
  ['the rest of an unordered message', true, unordered, unordered],
  ['a reset', true, unordered, reset(1)],
  ['data after a reset of its stream', true, reset(1), unordered],
  ['data after a reset of all streams', true, reset(), unordered],
] as const)('%s waits behind what is held: %s', ([, waits, earlier, later]) => {
  const held = new HeldArrivals();
  held.add(earlier);
  expect(held.blocks(later)).toBe(waits);
});
