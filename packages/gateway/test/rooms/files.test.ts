import { randomBytes } from 'node:crypto';
import type { IncomingFile, Room } from '@sealane/client';
import { decodeClientFrame, encodeFrame } from '@sealane/envelope';
import { expect, test, vi } from 'vitest';
import { DEFAULT_LIMITS, type Limits } from '../../src/limits.ts';
import { codeOf, createWorld, KIB, pass, until } from './world.ts';

const BYTES = randomBytes(3000 * KIB + 1);
const FILE = new File([BYTES], '<b>.bin', { type: 'application/x-test' });

const offered = (room: Room) => new Promise<IncomingFile>((resolve) => room.on('file', resolve));
const isWhole = async (blob: Blob) => BYTES.equals(new Uint8Array(await blob.arrayBuffer()));
const take = (room: Room, options = {}) =>
  offered(room).then(async (file) => isWhole(await file.blob(options)));

/** Alice is on one node, and Bob and Carol are on another. */
async function meet(limits: Partial<Limits> = {}) {
  const world = await createWorld(limits, { nodeCount: 2 });
  const users = ['alice', 'bob', 'carol'].map((name, index) =>
    world.user(name, { node: () => Math.min(index, 1) }),
  );
  const [alice, bob, carol] = users.map((user) => user.join());
  await until(Promise.all([alice.ready, bob.ready, carol.ready]));
  await pass(100);
  return { ...world, users, alice, bob, carol };
}

test('a file crosses nodes once for all, and touches no history and no stock member', async () => {
  const history = { ...DEFAULT_LIMITS.history, messagesPerRoom: 2 };
  const world = await meet({ history, maxMessageSize: KIB });
  const { alice, bob, carol, users } = world;
  await until(alice.send('kept'));
  const channel = world.stock();
  const [onSent, onReceived] = [vi.fn(), vi.fn()];
  const offer = offered(bob);
  const taken = Promise.all([take(bob, { onProgress: onReceived }), take(carol)]);
  const receipt = await until(alice.sendFile(FILE, { onProgress: onSent }));

  expect(await taken).toEqual([true, true]);
  expect(receipt).toEqual({ received: [bob.self, carol.self], failed: [] });
  const { name, type, size } = FILE;
  expect(await offer).toMatchObject({ name, type, size, sender: alice.self });
  for (const { mock } of [onSent, onReceived]) {
    expect(mock.calls.length).toBeGreaterThan(10);
    expect(mock.lastCall).toEqual([size, size]);
  }
  expect(users[0].wire.bytesUp).toBeLessThan(1.3 * size);
  const late = world.user('late').join('lobby', { history: true });
  await until(late.ready);
  expect([late.seen, channel.received]).toEqual([['kept'], []]);
});

test('an empty file arrives, and the sender need not wait when all have answered', async () => {
  const { alice, bob } = await meet();
  const blob = offered(bob).then((file) => file.blob());
  expect((await until(alice.sendFile(new Blob([])), 200)).received).toEqual([bob.self]);
  expect((await blob).size).toBe(0);
});

test('a receiver that does not read holds up only its own copy, in bounded memory', async () => {
  const { alice, bob, carol, users } = await meet();
  const stream = offered(bob).then((file) => file.stream());
  const taken = take(carol);
  const sent = alice.sendFile(FILE);
  expect(await until(taken, 2000)).toBe(true);
  await until(alice.send('passes'), 100);
  await pass(60_000);
  expect(users[1].wire.bytesDown).toBeLessThan(600 * KIB);
  expect(bob.seen).toEqual(['passes']);
  expect(await isWhole(await until(new Response(await stream).blob()))).toBe(true);
  expect((await until(sent)).received).toHaveLength(2);
});

test('files keep to the rate, and leave that of messages untouched', async () => {
  const { alice, bob, refusals } = await meet({ bytesPerSecond: 500 * KIB });
  const startedAt = Date.now();
  const taken = take(bob);
  const sent = alice.sendFile(FILE);
  for (let count = 0; count < 10; count++) {
    await until(alice.send('x'.repeat(50 * KIB)), 100);
    await pass(300);
  }
  await until(sent);
  expect(await taken).toBe(true);
  expect(Date.now() - startedAt).toBeGreaterThan(4000);
  expect(refusals).toEqual([]);
});

test.each(['sender', 'receiver', 'bus'])('a transfer goes on after a cut at the %s', async (at) => {
  const { alice, bob, users, buses } = await meet();
  const taken = take(bob);
  const sent = alice.sendFile(FILE);
  await pass(60);
  if (at === 'bus') {
    const broadcast = vi.spyOn(buses[0], 'broadcast').mockImplementation(() => {});
    await pass(100);
    expect(broadcast).toHaveBeenCalled();
    broadcast.mockRestore();
  } else {
    users[at === 'sender' ? 0 : 1].wire.silence();
  }
  expect((await until(sent)).received).toMatchObject([{ name: 'bob' }]);
  expect(await taken).toBe(true);
});

test('the sender cancels, and its receivers fail', async () => {
  const { alice, bob, carol } = await meet();
  const cancel = new AbortController();
  const [taken, late] = [codeOf(take(bob)), offered(carol)];
  const sent = alice.sendFile(FILE, {
    signal: cancel.signal,
    onProgress: () => cancel.abort('no'),
  });
  await expect(until(sent)).rejects.toBe('no');
  expect(await until(taken, 200)).toBe('ERR_FILE_CANCELLED');
  expect(await codeOf((await late).blob())).toBe('ERR_FILE_CANCELLED');
});

test('a receiver cancels, and the sender is told and serves the rest', async () => {
  const { alice, bob, carol } = await meet();
  const cancel = new AbortController();
  const options = { signal: cancel.signal, onProgress: () => cancel.abort('no') };
  const taken = Promise.all([take(bob, options).catch((reason) => reason), take(carol)]);
  const receipt = await until(alice.sendFile(FILE), 2000);
  expect(receipt).toEqual({ received: [carol.self], failed: [bob.self] });
  expect(await taken).toEqual(['no', true]);
});

test.each([0, 1])('when side %i vanishes both fail, and nothing is truncated', async (side) => {
  const { alice, bob, users } = await meet();
  const codes = Promise.all([codeOf(take(bob)), codeOf(alice.sendFile(FILE))]);
  await pass(60);
  users[side].isOnline = false;
  users[side].wire.reset();
  const ofSender = side === 0 ? 'ERR_FILE_INTERRUPTED' : 'ERR_FILE_NOT_RECEIVED';
  expect(await until(codes, 35_000)).toEqual(['ERR_FILE_INTERRUPTED', ofSender]);
});

test('an offer stays open for as long as the sender waits', async () => {
  const { alice, bob } = await meet();
  const offer = offered(bob);
  const sent = alice.sendFile(FILE, { wait: 60_000 });
  await pass(50_000);
  expect(await isWhole(await until((await offer).blob()))).toBe(true);
  await until(sent);
  expect(await until(codeOf(alice.sendFile(FILE)), 5000)).toBe('ERR_FILE_NOT_RECEIVED');
});

test('a file that shrinks fails on both sides', async () => {
  const { alice, bob } = await meet();
  const shrunk = Object.defineProperty(FILE.slice(0, 100 * KIB), 'size', { value: FILE.size });
  const codes = Promise.all([codeOf(take(bob)), codeOf(alice.sendFile(shrunk))]);
  expect(await until(codes)).toEqual(['ERR_FILE_CANCELLED', 'ERR_FILE_UNREADABLE']);
});

test('a receiver that keeps asking for the beginning starves nobody', async () => {
  const { alice, bob, carol, users } = await meet();
  const sendUp = vi.spyOn(users[1].wire, 'sendUp');
  void offered(bob).then((file) => file.stream());
  const taken = take(carol);
  void codeOf(alice.sendFile(FILE));
  await pass(20);
  const want = sendUp.mock.calls
    .map(([part]) => decodeClientFrame(part)!.header as any)
    .find(({ step }) => step?.type === 'want');
  const again = encodeFrame({ ...want, step: { ...want.step, until: FILE.size, again: true } });
  setInterval(() => users[1].wire.sendUp(again), 5);
  expect(await until(taken, 900)).toBe(true);
});

test('several files go at once', async () => {
  const { alice, bob, users } = await meet();
  // Fast enough to end before the offers are repeated, a second later.
  users[1].wire.latency = () => 2;
  const taken: Promise<boolean>[] = [];
  bob.on('file', (file) => taken.push(file.blob().then(isWhole)));
  await until(Promise.all([1, 2, 3].map(() => alice.sendFile(FILE))), 900);
  expect(await Promise.all(taken)).toEqual([true, true, true]);
});

test('a receiver that takes nothing for two minutes is given up', async () => {
  const { alice, bob, carol } = await meet();
  void offered(bob).then((file) => file.stream());
  void take(carol);
  const receipt = await until(alice.sendFile(FILE), 125_000);
  expect(receipt).toEqual({ received: [carol.self], failed: [bob.self] });
});

test('a caller of the same name can neither withdraw a file nor add to it', async () => {
  const { alice, bob, users, user } = await meet();
  const twin = user('alice', { latency: () => 0 });
  await until(twin.join().ready);
  const sendUp = vi.spyOn(users[0].wire, 'sendUp');
  const taken = take(bob);
  const sent = alice.sendFile(FILE);
  await pass(15);
  const { file } = (decodeClientFrame(sendUp.mock.calls[0][0])!.header as any).step;
  const header = { type: 'file', room: 'lobby' } as const;
  const piece = { type: 'piece', file, offset: 0 } as const;
  twin.wire.sendUp(encodeFrame({ ...header, step: piece }, new Uint8Array(32 * KIB)));
  twin.wire.sendUp(encodeFrame({ ...header, step: { type: 'withdraw', file } }));
  expect(await until(taken)).toBe(true);
  await until(sent);
});

test('a member that may only subscribe cannot address the whole room with an answer', async () => {
  const { user, refusals } = await meet();
  const eve = user('eve', { rights: { publish: false } });
  await until(eve.join().ready);
  const step = { type: 'decline', file: 'any', receiver: 'text' } as const;
  eve.wire.sendUp(encodeFrame({ type: 'file', room: 'lobby', step }));
  await pass(20);
  expect(refusals).toEqual(['ERR_PROTOCOL']);
});
