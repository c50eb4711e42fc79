import type { Position } from '@sealane/rooms';
import { expect, test } from 'vitest';
import { numbers } from '../../rooms/test/bus/support.ts';
import { Turns } from '../src/connection/turns.ts';
import { Feed } from '../src/messages/feed.ts';
import { roomToken } from '../src/subjects.ts';

const at = (sequence: number) => ({ epoch: 'e', sequence });
const payload = new Uint8Array(1024 * 1024);
const settled = () => new Promise(setImmediate);

/** A feed at sequence 1, whose store the test fills, and whose ledger knows of nothing. */
async function startFeed() {
  const kept = [1];
  const told: (number | 'gap')[] = [];
  const store: any = {
    head: async () => at(kept.at(-1)!),
    async *read(_room: string, after: Position, until: Position) {
      const wanted = kept.filter((each) => each > after.sequence && each <= until.sequence);
      yield* wanted.map((sequence) => ({ position: at(sequence), payload }));
    },
    toEvent: (found: any) => (found === 'gap' ? { type: found } : found),
  };
  const feed = new Feed(roomToken('room'), store, (event: any) =>
    told.push(event.position?.sequence ?? event.type),
  );
  await feed.catchUp(() => {});
  const arrive = (sequence: number, previous: number, id?: string) =>
    feed.handle({ position: at(sequence), previous, payload, id });
  return { feed, kept, told, arrive };
}

test('a message that was not repeated is read from the store, and none is told twice', async () => {
  const { kept, told, arrive } = await startFeed();
  kept.push(3, 5, 8);
  arrive(5, 3);
  arrive(3, 1);
  arrive(8, 5);
  await settled();
  arrive(8, 5);
  await settled();
  expect(told).toEqual([3, 5, 8]);
});

test('a message that is gone before the ledger has it is a gap', async () => {
  const { told, arrive } = await startFeed();
  arrive(5, 3);
  await settled();
  expect(told).toEqual(['gap', 5]);
});

test.each([
  [
    'skips the last message',
    [
      [4, 3, 'b'],
      [7, 4, 'c'],
    ],
  ],
  [
    'has another in its place',
    [
      [5, 3, 'b'],
      [7, 5, 'c'],
    ],
  ],
] as const)('a new leader whose chain %s causes a gap', async (_, arrivals) => {
  const { told, arrive } = await startFeed();
  arrive(5, 1, 'a');
  for (const [sequence, previous, id] of arrivals) arrive(sequence, previous, id);
  await settled();
  expect(told).toEqual([5, 'gap', 7]);
});

test('what arrives while the feed reads is bounded, and the rest is read later', async () => {
  const { feed, kept, told, arrive } = await startFeed();
  kept.push(2, 3, 4, 5, 6, 7, 8);
  for (const sequence of kept.slice(2)) arrive(sequence, sequence - 1);
  await settled();
  expect([told, feed.behind]).toEqual([[2, 3, 4, 5], true]);
  await feed.catchUp(() => {});
  expect([told, feed.behind]).toEqual([kept.slice(1), false]);
});

test('reads take turns in order, whether or not they fail', async () => {
  const turns = new Turns(2);
  const started: string[] = [];
  const read = (name: string) => async () => {
    started.push(name);
    throw new Error('a failure');
  };
  const all = Promise.allSettled(numbers(5).map((name) => turns.take(read(name))));
  expect(started).toEqual(numbers(2));
  await all;
  expect(started).toEqual(numbers(5));
});
