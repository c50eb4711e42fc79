import { SealaneError } from '@sealane/wire';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Inbox } from '../../src/receiving/inbox.ts';
import { ReceiveWindow, STALL_TIMEOUT } from '../../src/receiving/receive-window.ts';

const MAX_MESSAGE_SIZE = 100;
const LIMIT = 400;

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function setUp() {
  const account = { held: 0 };
  const onDeadlock = vi.fn();
  const window = new ReceiveWindow({
    limit: LIMIT,
    release: (cost) => {
      account.held -= cost;
    },
    onDeadlock,
  });
  const createInbox = () => {
    const inbox = new Inbox(window, MAX_MESSAGE_SIZE, (_header, bytes) => bytes.length);
    const add = (messageId: number, cost: number, place = 'first last') => {
      account.held += cost;
      const [first, last] = [place.includes('first'), place.includes('last')];
      inbox.add({ messageId, bytes: new Uint8Array(cost), cost, first, last }, {});
    };
    const read = async (signal?: AbortSignal) => (await inbox.read(signal)).value;
    const stream = async () =>
      (await inbox.streams(undefined).next()).value[Symbol.asyncIterator]();
    return { inbox, add, read, stream };
  };
  return { account, window, onDeadlock, one: createInbox(), other: createInbox() };
}

test('a message holds the window until it is read', async () => {
  const { account, one } = setUp();
  one.add(1, 10);
  one.add(2, 20);
  one.add(3, 40, 'first');
  expect(account.held).toBe(70);
  expect(await one.read()).toBe(10);
  expect(account.held).toBe(60);
});

test("an idle reader does not lift the back-pressure on another inbox's whole messages", () => {
  const { account, one, other } = setUp();
  one.read();
  other.add(1, 30);
  other.add(2, 50, 'first');
  expect(account.held).toBe(30);
});

test('while a reader awaits the rest of a message, all else makes way, up to the limit', async () => {
  const { account, one, other } = setUp();
  const reading = one.read();
  one.add(1, 50, 'first');
  for (let id = 2; id < 6; id++) other.add(id, 80);
  expect(account.held).toBe(0);
  other.add(6, 80);
  expect(account.held).toBe(450 - LIMIT);
  one.add(1, 5, 'last');
  expect(await reading).toBe(55);
  for (let id = 2; id < 7; id++) await other.read();
  expect(account.held).toBe(0);
});

test('a message that is being read in parts holds the window, whoever else waits', async () => {
  const { account, one, other } = setUp();
  other.add(2, 10, 'first');
  other.read();
  one.add(1, 10, 'first');
  await (await one.stream()).next();
  one.add(1, 90, '');
  expect(account.held).toBe(90);
});

test('whole messages come in the order that they complete', async () => {
  const { one } = setUp();
  one.add(1, 50, 'first');
  one.add(2, 7);
  one.add(1, 50, 'last');
  expect([await one.read(), await one.read()]).toEqual([7, 100]);
});

test('an oversized message fails one read, and its rest is released as it comes', async () => {
  const { account, one } = setUp();
  one.add(1, MAX_MESSAGE_SIZE + 1, 'first');
  await expect(one.read()).rejects.toMatchObject({ code: 'ERR_MESSAGE_TOO_LARGE' });
  one.add(1, 5000, 'last');
  expect(account.held).toBe(0);
  one.add(2, MAX_MESSAGE_SIZE);
  expect(await one.read()).toBe(MAX_MESSAGE_SIZE);
});

test('an abandoned message is told to its reader, and is unseen by anyone else', async () => {
  const { account, one } = setUp();
  one.add(1, 10, 'first');
  const parts = await one.stream();
  one.add(2, 10, 'first');
  one.inbox.abandon(1);
  one.inbox.abandon(2);
  one.add(3, 3);
  expect((await parts.next()).value).toHaveLength(10);
  await expect(parts.next()).rejects.toMatchObject({ code: 'ERR_MESSAGE_ABANDONED' });
  expect(await one.read()).toBe(3);
  expect(account.held).toBe(0);
});

test('a reader that aborts or leaves takes no message', async () => {
  const { one } = setUp();
  const controller = new AbortController();
  const aborted = one.read(controller.signal);
  const iterator = one.inbox.messages(undefined);
  const left = iterator.next();
  controller.abort('stop');
  iterator.return!();
  one.add(1, 9);
  await expect(aborted).rejects.toBe('stop');
  expect((await left).done).toBe(true);
  expect(await one.read()).toBe(9);
});

test('what came before a failure is read first, and a cut message never looks whole', async () => {
  const { one } = setUp();
  const error = new SealaneError('ERR_ABORTED', 'gone');
  one.add(1, 10, 'first');
  const parts = await one.stream();
  one.add(2, 5);
  one.inbox.end(error);
  await parts.next();
  await expect(parts.next()).rejects.toBe(error);
  expect(await one.read()).toBe(5);
  await expect(one.read()).rejects.toBe(error);
});

test('unfinished messages over the limit are a deadlock once nothing is read any more', async () => {
  const { one, other, onDeadlock } = setUp();
  one.read();
  other.add(9, 1);
  for (let id = 1; id < 6; id++) one.add(id, 90, 'first');
  vi.advanceTimersByTime(STALL_TIMEOUT - 1);
  await other.read();
  vi.advanceTimersByTime(STALL_TIMEOUT - 1);
  expect(onDeadlock).not.toHaveBeenCalled();
  vi.advanceTimersByTime(1);
  expect(onDeadlock).toHaveBeenCalledOnce();
});

test('an inbox that only the other side closed holds the window until we close it too', async () => {
  const { account, one } = setUp();
  one.add(1, 10);
  one.inbox.end(undefined);
  expect(account.held).toBe(10);
  one.inbox.close();
  expect(account.held).toBe(0);
  expect([await one.read(), await one.read()]).toEqual([10, undefined]);
  expect(account.held).toBe(0);
});

test.for(['inbox', 'peer'])(
  'a closing %s keeps what fits, then says what it dropped',
  async (what) => {
    const { account, window, one } = setUp();
    if (what === 'inbox') one.inbox.close();
    else window.beginClose();
    for (let id = 0; id < 5; id++) one.add(id, 100);
    expect(account.held).toBe(100);
    vi.advanceTimersByTime(STALL_TIMEOUT);
    one.add(5, 100);
    expect(account.held).toBe(0);
    for (let id = 0; id < 5; id++) expect(await one.read()).toBe(100);
    await expect(one.read()).rejects.toMatchObject({ code: 'ERR_MESSAGES_DISCARDED' });
  },
);
