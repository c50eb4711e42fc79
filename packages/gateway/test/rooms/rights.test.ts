import { expect, test, vi } from 'vitest';
import { codeOf, createWorld, KIB, pass, until } from './world.ts';

const NONE = { publish: false, subscribe: false };
const TEXT = { kind: 'text', data: 'hello' };

test.each([
  ['ERR_FORBIDDEN', 'lobby', NONE],
  ['ERR_ROOM_NAME_INVALID', '', {}],
  ['ERR_ROOM_NAME_INVALID', 'é'.repeat(9), {}],
  ['ERR_ROOM_NAME_INVALID', '\ud800', {}],
])('%s for room %j on every way in', async (code, name, rights) => {
  const { rooms, caller, user, stock, follow, refusals } = await createWorld({
    maxRoomNameSize: 16,
  });
  const http = caller('http', rights);
  const room = user('alice', { rights }).join(name);
  const attempts = [
    room.ready,
    room.send('hello'),
    (async () => rooms.submit(name, http, TEXT))(),
    follow(http, { room: name }),
    rooms.members(name, http),
  ];
  const channel = stock({ label: name, rights });
  expect(await until(Promise.all(attempts.map(codeOf)))).toEqual(Array(5).fill(code));
  expect(room.ends).toEqual([code]);
  expect([channel.channel.state, channel.codes()]).toEqual(['closed', [code]]);
  expect(refusals).toEqual([code, code]);
});

test('a member that may only publish receives nothing, until its rights widen', async () => {
  const { user, stock, post } = await createWorld();
  await post('history');
  const alice = user('alice', { rights: { subscribe: false } });
  const room = alice.join('lobby', { history: true });
  const channel = stock({ rights: { subscribe: false } });
  const bob = user('bob').join();
  const onFile = vi.fn();
  room.on('file', onFile);
  await until(Promise.all([room.ready, bob.ready]));
  channel.say('from stock');
  await until(room.send('from alice'));
  await bob.send('unreliable', { reliable: false });
  await until(codeOf(bob.sendFile(new Blob(['file']))));
  expect(bob.seen).toEqual(['from stock', 'from alice']);
  expect([room.seen, room.members, channel.received, onFile.mock.calls]).toEqual([[], [], [], []]);
  expect(await until(codeOf(room.sendFile(new Blob(['file']))))).toBe('ERR_FORBIDDEN');

  alice.caller.change({ subscribe: true });
  channel.caller.change({ subscribe: true });
  await post('now');
  await pass(100);
  expect([room.seen.at(-1), channel.received]).toEqual(['now', ['now']]);
});

test('a member that may only subscribe can send nothing', async () => {
  const { user, stock } = await createWorld();
  const rights = { publish: false };
  const [room, witness] = [user('alice', { rights }).join(), user('bob').join()];
  const channels = [stock({ rights }), stock({ rights, maxRetransmits: 0 } as object)];
  const onFile = vi.fn();
  witness.on('file', onFile);
  expect(await until(codeOf(room.send('reliable')))).toBe('ERR_FORBIDDEN');
  expect(await until(codeOf(room.sendFile(new Blob(['file']))))).toBe('ERR_FORBIDDEN');
  await pass(1000);
  await room.send('unreliable', { reliable: false });
  for (const channel of channels) channel.say('stock');
  await until(witness.send('allowed'));
  expect([room.seen, witness.seen]).toEqual([['allowed'], ['allowed']]);
  expect(room.warnings).toEqual(['ERR_FORBIDDEN']);
  expect(channels.map(({ codes }) => codes())).toEqual([['ERR_FORBIDDEN'], ['ERR_FORBIDDEN']]);
  expect(onFile).not.toHaveBeenCalled();
});

test('rights that narrow end every kind of membership', async () => {
  const { rooms, caller, user, stock, follow, post } = await createWorld();
  const [alice, offline, channel, http] = [user('alice'), user('bob'), stock(), caller('http')];
  const joined = [alice.join(), offline.join()];
  await until(Promise.all(joined.map(({ ready }) => ready)));
  const { seen: followed } = await follow(http);
  await pass(100);

  offline.wire.reset();
  for (const each of [alice.caller, offline.caller, channel.caller, http]) {
    each.change({ subscribe: false });
  }
  await post('secret');
  await pass(1000);
  expect(joined.map(({ ends }) => ends)).toEqual([['ERR_FORBIDDEN'], ['ERR_FORBIDDEN']]);
  expect(channel.codes()).toEqual(['ERR_FORBIDDEN']);
  expect(followed).toEqual(['joined', 'ERR_FORBIDDEN']);
  expect([...joined[0].seen, ...joined[1].seen, ...channel.received]).toEqual([]);
  expect(await rooms.members('lobby', caller('admin'))).toEqual([]);
});

test('a follower gets history and then live messages, and leaves when it closes', async () => {
  const { rooms, caller, follow, post, buses } = await createWorld();
  const subscribe = vi.spyOn(buses[0], 'subscribe');
  const after = await post('had');
  await post('missed');
  const follower = await follow(caller('reader'), { after });
  const unsubscribe = vi.spyOn(await subscribe.mock.results[0].value, 'unsubscribe');
  await post('live');
  await pass(10);
  follower.close();
  await pass(0);
  expect(follower.seen).toEqual(['missed', 'joined', 'live']);
  expect(await rooms.members('lobby', caller('admin'))).toEqual([]);
  expect(unsubscribe).toHaveBeenCalledOnce();
});

test('scenario 10: a follower that does not read is bounded and told', async () => {
  const { caller, follow, post, refusals } = await createWorld({ maxQueuedBytes: 4 * KIB });
  const follower = await follow(caller('reader'), { reads: false });
  for (let count = 0; count < 100; count++) {
    await post('x'.repeat(KIB));
    await pass(1);
  }
  follower.read();
  await pass(10);
  expect(follower.seen.length).toBeLessThan(64);
  expect([follower.seen.at(-1), refusals]).toEqual(['ERR_TOO_SLOW', ['ERR_TOO_SLOW']]);
});

test("a key repeats only its own caller's publish", async () => {
  const { rooms, caller, post, stock } = await createWorld();
  const { received } = stock();
  expect(await post('mine', 'key')).toEqual(await post('again', 'key'));
  await rooms.submit('lobby', caller('other'), TEXT, { key: 'key' });
  await pass(0);
  expect(received).toEqual(['mine', 'hello']);
});
