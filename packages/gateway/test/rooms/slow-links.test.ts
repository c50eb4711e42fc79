import { encodeFrame, PART_SIZE } from '@sealane/envelope';
import { expect, test, vi } from 'vitest';
import { createWorld, KIB, pass, until, Wire } from './world.ts';

async function joinOverSlowLink(bitsPerSecond = 64_000) {
  const world = await createWorld();
  const alice = world.user('alice');
  const room = alice.join();
  await until(room.ready);
  alice.wire.bitsPerSecond = bitsPerSecond;
  return { ...world, alice, room };
}

test.each([
  [66_000, 64_000],
  [400_000, 64_000],
  [66_000, 9600],
])('a message of %i bytes goes up and comes back at %i bit/s', async (size, rate) => {
  const { alice, room } = await joinOverSlowLink(rate);
  await until(room.send(new Uint8Array(size)), 300_000);
  await pass(1000 + (8000 * size) / rate);
  expect(room.seen.map(({ length }) => length)).toEqual([size]);
  expect(alice.attempts).toHaveLength(1);
});

test('unreliable messages, which nothing answers, do not starve the heartbeat', async () => {
  const { alice, room } = await joinOverSlowLink();
  for (let count = 0; count < 200; count++) await room.send('x'.repeat(KIB), { reliable: false });
  await pass(40_000);
  expect(alice.attempts).toHaveLength(1);
});

test('publishes that a slow bus has yet to answer do not starve it either', async () => {
  const { alice, room, buses } = await joinOverSlowLink();
  const publish = buses[0].publish.bind(buses[0]);
  vi.spyOn(buses[0], 'publish').mockImplementationOnce(async (...parameters) => {
    await new Promise((resolve) => setTimeout(resolve, 12_000));
    return publish(...parameters);
  });
  await until(Promise.all(Array.from({ length: 30 }, () => room.send('x'.repeat(3 * KIB)))));
  expect(alice.attempts).toHaveLength(1);
});

test('a file passes between two slow links', async () => {
  const { alice, room, user } = await joinOverSlowLink();
  const bob = user('bob');
  const other = bob.join();
  await until(other.ready);
  bob.wire.bitsPerSecond = 64_000;
  const blob = new Promise<Blob>((resolve) => other.on('file', (file) => resolve(file.blob())));
  await until(room.sendFile(new Blob([new Uint8Array(600 * KIB)])), 300_000);
  expect((await until(blob)).size).toBe(600 * KIB);
  expect([alice.attempts.length, bob.attempts.length]).toEqual([1, 1]);
});

test('a link that falls silent in mid-message is still given up', async () => {
  const { alice, room } = await joinOverSlowLink();
  const sent = room.send(new Uint8Array(66_000));
  await pass(4000);
  alice.wire.silence();
  await pass(8500);
  expect(alice.attempts).toHaveLength(2);
  await until(sent);
});

test('a client that has not named small parts gets none', async () => {
  const { serve, caller, post } = await createWorld();
  const sizes: number[] = [];
  const wire = new Wire({ onmessage: ({ data }: any) => sizes.push(data.byteLength) });
  void serve(wire, caller('old'));
  wire.sendUp(encodeFrame({ type: 'join', id: 1, room: 'lobby', history: false }));
  await pass(100);
  sizes.length = 0;
  await post('x'.repeat(66_000));
  await pass(100);
  expect(sizes).toEqual([PART_SIZE, expect.any(Number)]);
});
