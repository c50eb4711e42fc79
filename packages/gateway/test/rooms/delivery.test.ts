// When a room writes to its members, and how rooms share the event loop.

import type { Entry } from '@sealane/rooms';
import { expect, test, vi } from 'vitest';
import { createWorld, KIB, pass, until } from './world.ts';

type World = Awaited<ReturnType<typeof createWorld>>;

/** Members that take everything. Each has the times at which its messages came. */
async function crowd({ rooms, caller }: World, room: string, count: number, options = {}) {
  const members = Array.from({ length: count }, () => {
    const entries: Entry[] = [];
    const times: number[] = [];
    const write = (entry: Entry) => {
      entries.push(entry);
      if (entry.event.type === 'message') times.push(performance.now());
    };
    const sink = { bytesSent: 0, hasRoom: () => true, write, onEnd() {} };
    return { entries, times, membership: rooms.join(room, caller('member'), sink, options) };
  });
  await pass(1000);
  return members;
}

test('a quiet room adds no delay, however many members it has', async () => {
  const world = await createWorld();
  const members = await crowd(world, 'lobby', 200);
  const sentAt = [];
  for (let count = 0; count < 30; count++) {
    sentAt.push(performance.now());
    await world.post('tick');
    await pass(33);
  }
  for (const { times } of members) expect(times).toEqual(sentAt);
});

test('a busy room gives each member several messages at once, within 10 ms', async () => {
  const world = await createWorld();
  const [{ times }] = await crowd(world, 'lobby', 50);
  const sentAt: number[] = [];
  for (let count = 0; count < 500; count++) {
    sentAt.push(performance.now());
    await world.post('busy');
    await pass(2);
  }
  await pass(10);
  expect(times).toHaveLength(500);
  expect(new Set(times).size).toBeLessThan(170);
  expect(Math.max(...times.map((time, index) => time - sentAt[index]))).toBeLessThan(10);
});

test('a large room leaves a small one its turn', async () => {
  const world = await createWorld();
  const [large, [small]] = [await crowd(world, 'large', 2000), await crowd(world, 'small', 1)];
  await world.post('for many', undefined, 'large');
  await world.post('for one', undefined, 'small');
  const served = () => large.filter(({ times }) => times.length > 0).length;
  vi.advanceTimersToNextTimer();
  expect(small.times).toHaveLength(1);
  expect(served()).toBeLessThan(500);
  await pass(100);
  expect(served()).toBe(2000);
});

test('members who join together share their lists, and hear of each other in few entries', async () => {
  const world = await createWorld();
  const members = await crowd(world, 'lobby', 1000, { resumable: true });
  const entries = new Set(members.flatMap((member) => member.entries));
  expect([...entries].filter(({ event }) => event.type !== 'synced').length).toBeLessThan(30);
  for (const member of [members[0], members[500], members[999]]) {
    const known = member.entries.flatMap(({ event }) => {
      if (event.type === 'members') return event.members;
      return event.type === 'presence' ? event.changes.map((change) => change.member) : [];
    });
    expect(known).toEqual(members.map(({ membership }) => membership.member));
  }
});

test('a message that is not stored keeps its place, and is not for who came after it', async () => {
  const world = await createWorld();
  const [early] = await crowd(world, 'lobby', 1);
  await world.post('before');
  const content = { kind: 'text', data: 'unstored' };
  world.rooms.submit('lobby', world.caller('http'), content, { reliable: false });
  const joining = crowd(world, 'lobby', 1);
  await world.post('after');
  const texts = ({ entries }: typeof early) =>
    entries.flatMap(({ event }) => (event.type === 'message' ? event.message.data : []));
  const [late] = await joining;
  expect([texts(early), texts(late)]).toEqual([['before', 'unstored', 'after'], ['after']]);
});

test("one room's backlog does not starve another on the same connection", async () => {
  const { user, post } = await createWorld();
  const alice = user('alice');
  const [bulk, chat] = [alice.join('bulk'), alice.join('chat')];
  await until(Promise.all([bulk.ready, chat.ready]));
  alice.wire.bitsPerSecond = 8e6;
  for (let count = 0; count < 100; count++) await post('x'.repeat(100 * KIB), undefined, 'bulk');
  await pass(100);
  await post('hello', undefined, 'chat');
  await pass(1000);
  expect(chat.seen).toEqual(['hello']);
  expect(bulk.seen.length).toBeLessThan(20);
});

test("a sender's echo comes ahead of its answer, in a busy room too", async () => {
  const world = await createWorld();
  await crowd(world, 'lobby', 200);
  const room = world.user('alice', { latency: () => 0 }).join();
  const sendAll = async () => {
    for (let count = 1; count <= 20; count++) {
      await room.send('hello');
      expect(room.seen).toHaveLength(count);
    }
  };
  await until(sendAll());
});
