import { expect, test } from 'vitest';
import { Scripted } from '../../../session/test/scripted.ts';
import { InboxReader } from '../../src/peer/receiving.ts';

function setUp() {
  const link = new Scripted();
  const { inbox } = link.open({ label: '', negotiatedId: 0 });
  const reader = new InboxReader(inbox, { whole: ({ bytes }) => bytes.length, header: () => ({}) });
  const add = (size: number, part = {}) => link.peerSends(0, 53, new Uint8Array(size), part);
  return { link, reader, add };
}

test('a reader that aborts or leaves takes no message, and lifts no back-pressure', async () => {
  const { link, reader, add } = setUp();
  const controller = new AbortController();
  const aborted = reader.receive(controller.signal);
  const iterator = reader.messages(undefined);
  const left = iterator.next();
  controller.abort('stop');
  iterator.return!();
  add(4, { last: false });
  expect(link.heldCost).toBe(4);
  add(5, { first: false });
  await expect(aborted).rejects.toBe('stop');
  expect((await left).done).toBe(true);
  expect(await reader.receive(undefined)).toBe(9);
});

test('readers are served in turn', async () => {
  const { reader, add } = setUp();
  const reads = [reader.receive(undefined), reader.receive(undefined)];
  for (const size of [1, 2, 3]) add(size);
  expect(await Promise.all([...reads, reader.receive(undefined)])).toEqual([1, 2, 3]);
});

test('leaving a message ends the read that waits for its rest, and frees its window', async () => {
  const { link, reader, add } = setUp();
  add(4, { last: false });
  const parts = (await reader.streams(undefined).next()).value[Symbol.asyncIterator]();
  await parts.next();
  const waiting = parts.next();
  await parts.return();
  add(5, { first: false, last: false });
  expect([(await waiting).done, link.heldCost]).toEqual([true, 0]);
});
