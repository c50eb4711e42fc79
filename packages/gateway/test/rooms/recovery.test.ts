import { formatPosition } from '@sealane/rooms';
import { SealaneError } from '@sealane/runtime';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DEFAULT_LIMITS } from '../../src/limits.ts';
import { codeOf, createWorld, KIB, pass, seeded, until, wait } from './world.ts';

const keeping = (messagesPerRoom: number) => ({
  history: { ...DEFAULT_LIMITS.history, messagesPerRoom },
});

const KINDS = [
  { name: 'a long history', limits: {}, mayGap: false },
  { name: 'a short history', limits: keeping(3), mayGap: true },
  { name: 'a low rate', limits: { messagesPerSecond: 6 }, mayGap: false },
];
const RUNS = KINDS.flatMap((kind) => [1, 2, 3, 4].map((seed) => ({ ...kind, seed })));

test.each(RUNS)('random cuts with $name agree with the model (seed $seed)', async (run) => {
  const random = seeded(run.seed);
  const below = (limit: number) => Math.floor(random() * limit);
  const spy = vi.spyOn(Math, 'random').mockImplementation(random);
  onTestFinished(() => spy.mockRestore());
  const busDelay = () => (random() < 0.03 ? below(600) : below(8));
  const world = await createWorld(run.limits, { nodeCount: 2, busDelay });

  // The model is the order in which the bus stored the messages.
  const order: string[] = [];
  await world.buses[0].subscribe('lobby', (event) => {
    if (event.type === 'message' && event.position) order.push(event.message.data as string);
  });
  const members = ['a', 'b', 'c'].map((name) => {
    const options = { node: () => below(2), latency: () => below(40), pingInterval: 300 };
    const user = world.user(name, options);
    return { name, user, room: user.join(), sent: [] as string[], acknowledged: [] as string[] };
  });
  await until(Promise.all(members.map(({ room }) => room.ready)));

  const outcomes = [];
  for (let step = 0; step < 120; step++) {
    const { name, user, room, sent, acknowledged } = members[below(3)];
    for (let burst = below(8); burst > 0; burst--) {
      const text = `${name}${sent.length}`;
      sent.push(text);
      outcomes.push(codeOf(room.send(text).then(() => acknowledged.push(text))));
    }
    await pass(below(60));
    const fault = below(16);
    if (fault === 0) user.wire.reset();
    if (fault === 1) user.wire.silence();
    // The old node goes on publishing, and its answers are lost.
    if (fault === 2) user.wire.downIsOpen = false;
    await pass(below(200));
  }
  const codes = new Set(await until(Promise.all(outcomes)));
  await pass(20_000);

  const isLimited = 'messagesPerSecond' in run.limits;
  expect([...codes].sort()).toEqual(isLimited ? ['ERR_RATE_LIMITED', 'no error'] : ['no error']);
  expect(new Set(order).size).toBe(order.length);
  expect(members.flatMap(({ user }) => user.attempts).length).toBeGreaterThan(6);
  for (const { name, room, sent, acknowledged } of members) {
    const stored = order.filter((text) => text.startsWith(name));
    expect(stored).toEqual(sent.filter((text) => stored.includes(text)));
    expect(stored).toEqual(expect.arrayContaining(acknowledged));
    if (!run.mayGap) expect(room.seen).toEqual(order);

    let next = 0;
    for (const [index, text] of room.seen.entries()) {
      if (text === 'gap') continue;
      if (room.seen[index - 1] === 'gap') expect(order.indexOf(text)).toBeGreaterThan(next);
      else expect(text).toBe(order[next]);
      next = order.indexOf(text) + 1;
    }
    expect(next).toBe(order.length);
  }
  expect(members.some(({ room }) => room.seen.includes('gap'))).toBe(run.mayGap);
  expect(world.log.error).not.toHaveBeenCalled();
});

test('a silent path is noticed within 8 seconds, and what was missed is replayed', async () => {
  const { user, post } = await createWorld();
  const alice = user('alice');
  const room = alice.join();
  await until(room.ready);
  alice.wire.silence();
  await post('missed');
  await pass(5000);
  expect(alice.client.state).toBe('connected');
  await pass(3500);
  await post('live');
  await pass(100);
  expect(room.messages).toMatchObject([
    { data: 'missed', replayed: true },
    { data: 'live', replayed: false },
  ]);
  // The gateway still lists the silent connection, but this client knows it for its own.
  expect(room.members).toEqual([room.self]);
});

test('a cut before the first join is ready does not lose the echo of an early send', async () => {
  const { user, buses } = await createWorld();
  const members = buses[0].members.bind(buses[0]);
  buses[0].members = (room) => wait(100).then(() => members(room));
  const alice = user('alice');
  const room = alice.join();
  const sent = room.send('early');
  await pass(60);
  expect(room.self).toBeDefined();
  alice.wire.reset();
  await until(Promise.all([sent, room.ready]));
  await pass(100);
  expect(room.seen).toEqual(['early']);
});

test('attempts back off to five seconds, at times that differ between clients', async () => {
  const { user } = await createWorld();
  const users = [user('a'), user('b')];
  for (const each of users) each.isOnline = false;
  await pass(60_000);
  const waits = users.map(({ attempts }) => attempts.slice(1).map((at, i) => at - attempts[i]));
  for (const each of waits) {
    expect(each[0]).toBeLessThan(260);
    expect(Math.min(...each.slice(5))).toBeGreaterThanOrEqual(1250);
    expect(Math.max(...each)).toBeLessThan(5010);
  }
  expect(waits[0]).not.toEqual(waits[1]);
});

test('history on joining has own messages and no unreliable ones', async () => {
  const { user, stock } = await createWorld(keeping(3));
  const first = user('alice').join();
  await until(first.send('evicted'));
  const position = await until(first.send('one'));
  await first.send('typing', { reliable: false });
  stock({ maxRetransmits: 0 } as object).say('moving');
  await until(Promise.all([first.send('two'), first.send('three')]));

  const tab = () => user('alice');
  const rooms = [{ history: true }, { after: position }, {}].map((o) => tab().join('lobby', o));
  await until(Promise.all(rooms.map(({ ready }) => ready)));
  expect(rooms.map(({ seen }) => seen)).toEqual([
    ['gap', 'one', 'two', 'three'],
    ['two', 'three'],
    [],
  ]);
  expect(rooms[0].messages[0]).toMatchObject({ sender: { name: 'alice' }, own: false, position });
  expect(first.seen).toContain('moving');
});

test.each(['nonsense', 'future'])('a %s position gives a gap, and hides nothing', async (kind) => {
  const { user, post } = await createWorld();
  const { epoch } = await post('kept');
  const after = kind === 'future' ? formatPosition({ epoch, sequence: 99 }) : kind;
  const room = user('alice').join('lobby', { after });
  await until(room.ready);
  await post('live');
  await pass(100);
  expect(room.seen).toEqual(['gap', 'kept', 'live']);
});

test('a member that comes from a node that is further on gets nothing twice', async () => {
  let lag = 1;
  const world = await createWorld({}, { nodeCount: 2, busDelay: () => lag });
  await until(world.user('bob', { node: () => 1 }).join().ready);
  const stored = world.post('first');
  lag = 3000;
  const after = formatPosition(await until(stored));
  const room = world.user('alice', { node: () => 1 }).join('lobby', { after });
  await until(room.ready);
  await until(world.post('second'));
  await pass(10_000);
  expect(room.seen).toEqual(['second']);
});

test('a gap that a node heard before a member came is told to it too', async () => {
  const { user, post, buses } = await createWorld();
  const subscribe = vi.spyOn(buses[0], 'subscribe');
  await until(user('bob').join().ready);
  const after = formatPosition(await post('had'));
  subscribe.mock.calls[0][1]({ type: 'gap' });
  const rooms = [user('alice').join('lobby', { after }), user('carol').join()];
  await until(Promise.all(rooms.map(({ ready }) => ready)));
  expect(rooms.map(({ seen }) => seen)).toEqual([['gap'], []]);
});

test.each([2000, 25_000])('publishes outlast a bus that is away for %i ms', async (absence) => {
  const { user, buses } = await createWorld();
  const alice = user('alice');
  const room = alice.join();
  await until(room.ready);
  const publish = buses[0].publish.bind(buses[0]);
  const backAt = Date.now() + absence;
  buses[0].publish = async (...parameters) => {
    // The worst case: it is stored, and the answer is lost.
    const position = await publish(...parameters);
    if (Date.now() < backAt) throw new SealaneError('ERR_BUS_UNAVAILABLE', 'away');
    return position;
  };
  await until(Promise.all(['1', '2', '3'].map((text) => room.send(text))));
  await pass(100);
  expect(room.seen).toEqual(['1', '2', '3']);
  expect(alice.attempts).toHaveLength(absence > 15_000 ? 2 : 1);
});

test('a send gives up before the gateway forgets its key', async () => {
  const { user } = await createWorld();
  const alice = user('alice');
  alice.isOnline = false;
  expect(await until(codeOf(alice.join().send('late')), 62_000)).toBe('ERR_TIMEOUT');
  expect(alice.client.bufferedAmount).toBe(0);
});

test('a drain sends clients to another node, with nothing lost or doubled', async () => {
  const { user, nodes } = await createWorld({}, { nodeCount: 2 });
  let node = 0;
  const alice = user('alice', { node: () => node });
  const room = alice.join();
  const reasons: unknown[] = [];
  alice.client.on('state', ({ error }) => error && reasons.push(error.code));
  const texts = Array.from({ length: 200 }, (_, index) => `${index}`);
  const sent = Promise.all(texts.map((text) => room.send(text)));
  await pass(60);
  node = 1;
  await until(nodes[0].drain());
  await until(sent);
  await pass(100);
  expect(reasons).toEqual(['ERR_DRAINING']);
  expect(room.seen).toEqual(texts);
});

test.each([
  [DEFAULT_LIMITS.history.messagesPerRoom, false],
  [10, true],
])('scenario 10: an SDK member that stops reading is told, and catches up', async (kept, gap) => {
  const { user, post, refusals } = await createWorld({
    ...keeping(kept),
    maxQueuedBytes: 64 * KIB,
  });
  const [prompt, stuck] = [user('prompt'), user('stuck')];
  const rooms = [prompt.join(), stuck.join()];
  await until(Promise.all(rooms.map(({ ready }) => ready)));
  stuck.wire.downIsOpen = false;
  for (let number = 0; number < 100; number++) {
    await post(`${number}`.padEnd(8 * KIB));
    await pass(10);
  }
  expect(rooms[0].seen).toHaveLength(100);
  expect(stuck.wire.server.bufferedAmount).toBeLessThan(80 * KIB);
  expect(refusals).toEqual(['ERR_TOO_SLOW']);

  stuck.wire.resume();
  await pass(1000);
  expect(rooms[1].warnings).toEqual(['ERR_TOO_SLOW']);
  expect(rooms[1].seen.includes('gap')).toBe(gap);
  const numbers = rooms[1].seen.map(Number);
  if (gap) expect(numbers.slice(-11)).toEqual([Number.NaN, 90, 91, 92, 93, 94, 95, 96, 97, 98, 99]);
  else expect(numbers).toEqual([...Array(100).keys()]);
});

test('a join that the bus refuses is told as a warning, and tried again', async () => {
  const { user, buses } = await createWorld();
  const refusal = new SealaneError('ERR_BUS_UNAVAILABLE', 'too many subscriptions');
  vi.spyOn(buses[0], 'subscribe').mockRejectedValueOnce(refusal);
  const room = user('alice').join();
  await until(room.ready);
  expect(room.warnings).toEqual(['ERR_BUS_UNAVAILABLE']);
});
