import { encodeFrame, PART_SIZE, splitFrame } from '@sealane/envelope';
import { expect, test, vi } from 'vitest';
import { createWorld, KIB, NEVER, pass, until } from './world.ts';

const LIMITS = { maxMessageSize: 200 * KIB, maxQueuedBytesInAll: 700 * KIB };
const LONG = 'x'.repeat(200 * KIB);
const ROOMS = ['a', 'b', 'c', 'd'];

test('a client that does not read cannot hold a message in each of its rooms', async () => {
  const { user, post, refusals } = await createWorld({ ...LIMITS, maxQueuedBytesInAll: 500 * KIB });
  const [deaf, healthy] = [user('deaf'), user('healthy')];
  const rooms = ROOMS.flatMap((name) => [deaf.join(name), healthy.join(name)]);
  await until(Promise.all(rooms.map(({ ready }) => ready)));
  deaf.wire.downIsOpen = false;
  for (const name of ROOMS) {
    expect(refusals).toEqual([]);
    await post(LONG, undefined, name);
    await pass(100);
  }
  expect(refusals).toEqual(['ERR_TOO_SLOW']);
  deaf.wire.resume();
  await pass(1000);
  expect(rooms.map(({ seen }) => seen.length)).toEqual(Array(8).fill(1));
  expect(rooms.flatMap(({ warnings }, index) => (warnings.length ? index % 2 : []))).toEqual([0]);
});

test("a peer's channels cannot each hold a message, though any number may share one", async () => {
  const { stock, caller, post } = await createWorld(LIMITS);
  const greedy = caller('greedy');
  for (const label of ROOMS) stock({ label, delay: NEVER, as: greedy });
  const others = Array.from({ length: 10 }, () => stock({ label: 'a', delay: NEVER }));
  await pass(10);
  for (const name of ROOMS) await post(LONG, undefined, name);
  await pass(10);
  expect(greedy.ended.reason?.code).toBe('ERR_TOO_SLOW');
  expect(others.filter((other) => other.caller.ended.aborted)).toEqual([]);
});

test('followers that do not read cannot each hold a message', async () => {
  const { caller, follow, post } = await createWorld(LIMITS);
  const readers = ROOMS.map((name) => caller(name));
  for (const reader of readers) {
    const after = await post('had', undefined, reader.name);
    await post(LONG, undefined, reader.name);
    await follow(reader, { room: reader.name, after, reads: false });
    await pass(10);
  }
  expect(readers.filter(({ ended }) => ended.aborted)).toHaveLength(1);
});

test('long bytes reach stock channels whole, and are not copied for them', async () => {
  const { rooms, caller, stock } = await createWorld();
  const members = [stock(), stock()];
  const data = Buffer.alloc(2048 * KIB + 1, 'abc');
  await rooms.submit('lobby', caller('http'), { kind: 'binary', data });
  await pass(10);
  expect(members.map(({ received }) => received[0] === data)).toEqual([true, true]);
});

test('members who join for one long message of the history share one copy', async () => {
  const { user, post, refusals } = await createWorld(LIMITS);
  await post(LONG);
  const users = Array.from({ length: 20 }, (_, index) => user(`${index}`));
  await pass(100);
  const sends = users.map(({ wire }) => vi.spyOn(wire.server, 'send'));
  const rooms = [];
  for (const each of users) {
    each.wire.bitsPerSecond = 1e6;
    rooms.push(each.join('lobby', { history: true }));
    await pass(20);
  }
  await until(Promise.all(rooms.map(({ ready }) => ready)));
  const parts = sends.flatMap(({ mock }) => mock.calls.map(([part]) => part));
  const buffers = new Set(parts.map(({ buffer }) => buffer));
  expect([...buffers].filter(({ byteLength }) => byteLength > LONG.length)).toHaveLength(1);
  expect([rooms.map(({ seen }) => seen.length), refusals]).toEqual([Array(20).fill(1), []]);
});

test('an SDK client gets a long frame as its link drains, and the end after it', async () => {
  const { user, post } = await createWorld();
  const alice = user('alice');
  const room = alice.join();
  await until(room.ready);
  const { wire } = alice;
  wire.downIsOpen = false;
  await post(LONG);
  await pass(100);
  expect(wire.server.bufferedAmount).toBeLessThan(70 * KIB);
  alice.caller.end('ERR_PEER_DELETED');
  wire.resume();
  await pass(100);
  expect([room.seen, room.ends]).toEqual([[LONG], ['ERR_PEER_DELETED']]);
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
  for (let count = 0; count < 50; count++) {
    const room = alice.join(`${count}`);
    await pass(10);
    await room.leave();
  }
  await pass(100);
  expect(subscribe).toHaveBeenCalledTimes(6);
  expect(refusals).toContain('ERR_RATE_LIMITED');
});
