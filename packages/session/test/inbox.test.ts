import { SealaneError } from '@sealane/wire';
import { expect, test } from 'vitest';
import type { IncomingMessage } from '../src/index.ts';
import { STALL_TIMEOUT } from '../src/receive/receive-window.ts';
import { NOBODY, Scripted } from './scripted.ts';

const MAX_MESSAGE_SIZE = 100;
const LIMIT = 400;

const code = (expected: string) => expect.objectContaining({ code: expected });

function setUp() {
  const link = new Scripted({ maxMessageSize: MAX_MESSAGE_SIZE, reassemblyLimit: LIMIT });
  const createInbox = (streamId: number) => {
    const { inbox } = link.open({ label: '', negotiatedId: streamId });
    const add = (messageId: number, cost: number, place = 'first last') => {
      const [first, last] = [place.includes('first'), place.includes('last')];
      link.peerSends(streamId, 53, new Uint8Array(cost), { messageId, first, last });
    };
    const abandon = (messageId: number) =>
      link.emit({ type: 'message-abandoned', streamId, messageId });
    /** The size of the next message. */
    const read = (waiter = NOBODY) => {
      const next = inbox.read(waiter);
      return typeof next === 'string' ? next : next.bytes.length;
    };
    /** Goes on waiting until it has read one message. */
    const awaitOne = () => {
      const reader = {
        ...NOBODY,
        size: undefined as unknown,
        wake: () => (reader.size = read(reader)),
      };
      reader.wake();
      return reader;
    };
    const stream = () => inbox.readStream(NOBODY) as IncomingMessage;
    return { inbox, add, abandon, read, awaitOne, stream };
  };
  return { link, one: createInbox(0), other: createInbox(1) };
}

test('a message holds the window until it is read', () => {
  const { link, one } = setUp();
  one.add(1, 10);
  one.add(2, 20);
  one.add(3, 40, 'first');
  expect(link.heldCost).toBe(70);
  expect(one.read()).toBe(10);
  expect(link.heldCost).toBe(60);
});

test("an idle reader does not lift the back-pressure on another inbox's whole messages", () => {
  const { link, one, other } = setUp();
  one.awaitOne();
  other.add(1, 30);
  other.add(2, 50, 'first');
  expect(link.heldCost).toBe(30);
});

test('while a reader awaits the rest of a message, all else makes way, up to the limit', () => {
  const { link, one, other } = setUp();
  const reading = one.awaitOne();
  one.add(1, 50, 'first');
  for (let id = 2; id < 6; id++) other.add(id, 80);
  expect(link.heldCost).toBe(0);
  other.add(6, 80);
  expect(link.heldCost).toBe(450 - LIMIT);
  one.add(1, 5, 'last');
  expect(reading.size).toBe(55);
  for (let id = 2; id < 7; id++) other.read();
  expect(link.heldCost).toBe(0);
});

test('a message that is being read in parts holds the window, whoever else waits', () => {
  const { link, one, other } = setUp();
  other.add(2, 10, 'first');
  other.awaitOne();
  one.add(1, 10, 'first');
  one.stream().read(NOBODY);
  one.add(1, 90, '');
  expect(link.heldCost).toBe(90);
});

test('whole messages come in the order that they complete', () => {
  const { one } = setUp();
  one.add(1, 50, 'first');
  one.add(2, 7);
  one.add(1, 50, 'last');
  expect([one.read(), one.read()]).toEqual([7, 100]);
});

test('an oversized message fails one read, and its rest is released as it comes', () => {
  const { link, one } = setUp();
  one.add(1, MAX_MESSAGE_SIZE + 1, 'first');
  expect(() => one.read()).toThrow(code('ERR_MESSAGE_TOO_LARGE'));
  one.add(1, 5000, 'last');
  expect(link.heldCost).toBe(0);
  one.add(2, MAX_MESSAGE_SIZE);
  expect(one.read()).toBe(MAX_MESSAGE_SIZE);
});

test('an abandoned message is told to its reader, and is unseen by anyone else', () => {
  const { link, one } = setUp();
  one.add(1, 10, 'first');
  const parts = one.stream();
  one.add(2, 10, 'first');
  one.abandon(1);
  one.abandon(2);
  one.add(3, 3);
  expect(parts.read(NOBODY)).toHaveLength(10);
  expect(() => parts.read(NOBODY)).toThrow(code('ERR_MESSAGE_ABANDONED'));
  expect(one.read()).toBe(3);
  expect(link.heldCost).toBe(0);
});

test('a reader that has gone no longer lifts the back-pressure', () => {
  const { link, one } = setUp();
  one.awaitOne();
  one.inbox.stopWaiting();
  one.add(1, 50, 'first');
  expect(link.heldCost).toBe(50);
});

test('what came before a failure is read first, and a cut message never looks whole', () => {
  const { one } = setUp();
  const error = new SealaneError('ERR_ABORTED', 'gone');
  one.add(1, 10, 'first');
  const parts = one.stream();
  one.add(2, 5);
  one.inbox.end(error);
  parts.read(NOBODY);
  expect(() => parts.read(NOBODY)).toThrow(error);
  expect(one.read()).toBe(5);
  expect(() => one.read()).toThrow(error);
});

test('unfinished messages over the limit are a deadlock once nothing is read any more', () => {
  const { link, one, other } = setUp();
  const waiter = { ...NOBODY, wake: () => link.session.state === 'closed' || one.read(waiter) };
  waiter.wake();
  other.add(9, 1);
  for (let id = 1; id < 6; id++) one.add(id, 90, 'first');
  link.advance(STALL_TIMEOUT - 1);
  other.read();
  link.advance(STALL_TIMEOUT - 1);
  expect(link.session.state).toBe('connected');
  link.advance(1);
  expect(link.session.closeReason).toEqual(code('ERR_REASSEMBLY_LIMIT'));
});

test('an inbox that only the other side closed holds the window until we close it too', () => {
  const { link, one } = setUp();
  one.add(1, 10);
  one.inbox.end(undefined);
  expect(link.heldCost).toBe(10);
  one.inbox.close();
  expect(link.heldCost).toBe(0);
  expect([one.read(), one.read()]).toEqual([10, 'end']);
  expect(link.heldCost).toBe(0);
});

test.for(['inbox', 'peer'])('a closing %s keeps what fits, then says what it dropped', (what) => {
  const { link, one } = setUp();
  if (what === 'inbox') one.inbox.close();
  else link.session.shutdown(0);
  for (let id = 0; id < 5; id++) one.add(id, 100);
  expect(link.heldCost).toBe(100);
  link.advance(STALL_TIMEOUT);
  one.add(5, 100);
  expect(link.heldCost).toBe(0);
  for (let id = 0; id < 5; id++) expect(one.read()).toBe(100);
  expect(() => one.read()).toThrow(code('ERR_MESSAGES_DISCARDED'));
});
