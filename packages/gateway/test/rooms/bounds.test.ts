import { encodeFrame, PART_SIZE, splitFrame } from '@sealane/client/envelope';
import { expect, test, vi } from 'vitest';
import { ChannelLane } from '../../src/rooms/sdk/lanes.ts';
import { createWorld, KIB, NEVER, pass, until } from './world.ts';

const LIMITS = { maxMessageSize: 200 * KIB, maxQueuedBytesInAll: 700 * KIB };
const LONG = 'x'.repeat(200 * KIB);
const ROOMS = ['a', 'b', 'c', 'd'];

test('a client that does not read cannot hold a message in each of its rooms', async () => {
  const { user, post } = await createWorld(LIMITS);
  const [deaf, healthy] = [user('deaf'), user('healthy')];
  const rooms = ROOMS.flatMap((name) => [deaf.join(name), healthy.join(name)]);
  await until(Promise.all(rooms.map(({ ready }) => ready)));
  deaf.wire.downIsOpen = false;
  const { ended } = deaf.caller;
  for (const name of ROOMS) {
    expect(ended.aborted).toBe(false);
    await post(LONG, undefined, name);
    await pass(20);
  }
  expect([ended.reason?.code, healthy.caller.ended.aborted]).toEqual(['ERR_TOO_SLOW', false]);
  await pass(10_000);
  expect(rooms.map(({ seen }) => seen.length)).toEqual(Array(8).fill(1));
});

test("a peer's channels cannot each hold a copy, though any number of peers may", async () => {
  const { stock, caller, post } = await createWorld(LIMITS);
  const greedy = caller('greedy');
  for (let count = 0; count < 5; count++) stock({ delay: NEVER, as: greedy });
  const others = Array.from({ length: 10 }, () => stock({ delay: 100 }));
  await pass(0);
  await post(LONG);
  await pass(0);
  expect(greedy.ended.reason?.code).toBe('ERR_TOO_SLOW');
  expect(others.filter((other) => other.caller.ended.aborted)).toEqual([]);
});

test('followers that do not read cannot each hold a message', async () => {
  const { rooms, caller, post } = await createWorld(LIMITS);
  const readers = ROOMS.map((name) => caller(name));
  for (const reader of readers) {
    const after = await post('had', undefined, reader.name);
    await post(LONG, undefined, reader.name);
    const { signal } = new AbortController();
    const events = await rooms.follow(reader.name, reader, { after, signal });
    await events[Symbol.asyncIterator]().next();
  }
  expect(readers.filter(({ ended }) => ended.aborted)).toHaveLength(1);
});

test('long bytes reach a stock channel whole, and are not copied for it at once', async () => {
  const { rooms, caller, stock } = await createWorld();
  const { received } = stock();
  const data = Buffer.alloc(2048 * KIB + 1, 'abc');
  await pass(0);
  await rooms.publish('lobby', caller('http'), { kind: 'binary', data });
  await pass(0);
  const pieces = [];
  for await (const piece of received[0] as any) pieces.push(piece);
  expect(pieces).toHaveLength(33);
  expect(Buffer.concat(pieces).equals(data)).toBe(true);
});

test("an SDK client's channel gets a long frame part by part, and closes after the last", async () => {
  const calls: (number | string)[] = [];
  let makeRoom = () => {};
  const room = new Promise<void>((resolve) => {
    makeRoom = resolve;
  });
  const lane = new ChannelLane({
    bufferedAmount: 0,
    send: (part: Uint8Array) => calls.push(part.length) && room,
    close: () => calls.push('close'),
  } as any);
  void lane.send(new Uint8Array(2 * PART_SIZE + 1));
  void lane.send(new Uint8Array(7));
  lane.close();
  await new Promise(setImmediate);
  expect(calls).toEqual([PART_SIZE]);
  makeRoom();
  await new Promise(setImmediate);
  expect(calls).toEqual([PART_SIZE, PART_SIZE, 1, 7, 'close']);
});

test.each(['unfinished', 'held after a refusal'])('frames %s are bounded in all', async (how) => {
  const { user } = await createWorld(LIMITS);
  const header = { type: 'publish', id: 99, room: 'lobby', kind: 'binary', key: 'k' } as const;
  const parts = splitFrame(encodeFrame(header, new Uint8Array(200 * KIB)));
  const users = [...ROOMS].map((name) => user(name, { rights: { publish: false } }));
  await pass(100);
  const callers = users.map((each) => each.caller);
  for (const { wire } of users) {
    // The SDK would answer a refusal.
    wire.downIsOpen = false;
    const sent = how === 'unfinished' ? parts.slice(0, -1) : [encodeFrame(header), ...parts];
    for (const part of sent) wire.sendUp(part);
  }
  await pass(100);
  expect(callers.flatMap(({ ended }) => ended.reason?.code ?? [])).toEqual(['ERR_TOO_SLOW']);
});

test('what has passed, or whose connection has ended, counts no longer', async () => {
  const { user } = await createWorld(LIMITS);
  const alice = user('alice');
  const room = alice.join();
  const callers = new Set<typeof alice.caller>();
  for (let count = 0; count < 8; count++) {
    await until(room.send(LONG));
    callers.add(alice.caller);
    for (let part = 0; part < 3; part++) alice.wire.sendUp(new Uint8Array(PART_SIZE));
    await pass(20);
    alice.wire.reset();
  }
  expect([...callers].filter(({ ended }) => ended.aborted)).toEqual([]);
});

test('joining and leaving cannot pile up work for a slow bus', async () => {
  const { user, buses, refusals } = await createWorld({ maxChannels: 3 });
  const subscribe = vi.spyOn(buses[0], 'subscribe').mockReturnValue(new Promise(() => {}));
  const alice = user('alice');
  await until(alice.client.ready);
  for (let count = 0; count < 50; count++) await alice.join(`${count}`).leave();
  await pass(100);
  expect(subscribe).toHaveBeenCalledTimes(6);
  expect(refusals).toContain('ERR_RATE_LIMITED');
});
