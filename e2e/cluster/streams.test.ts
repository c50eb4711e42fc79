import { expect, test, vi } from 'vitest';
import { encodeMessage } from '../../packages/bus-nats/src/messages/format.ts';
import { roomToken } from '../../packages/bus-nats/src/subjects.ts';
import {
  eventually,
  follow,
  head,
  member,
  memberIds,
  missed,
  numbers,
  publishAll,
  quietLog,
  text,
} from '../../packages/rooms/test/bus/support.ts';
import { startNats } from '../support/nats.ts';
import { openNode, operate } from './buses.ts';

test("by the server's counters, a node receives only the rooms in which it has members", async (context) => {
  const nats = await startNats(context);
  const timing = { tick: 3_600_000 };
  const [a, b] = [
    await openNode(context, nats, { timing }),
    await openNode(context, nats, { timing }),
  ];
  const sentToB = async () => {
    await b.members('its room');
    const { connections } = await nats.monitor('connz');
    return connections.find(({ name }: any) => name === `sealane ${b.nodeId}`).out_msgs;
  };
  async function costOfTrafficIn(room: string) {
    const before = await sentToB();
    (await a.join(room, member('ann'))).leave();
    for (const data of numbers(10)) a.broadcast(room, text(data));
    await publishAll(a, room, numbers(10));
    return (await sentToB()) - before;
  }

  await a.publish('its room', text('first'));
  await follow(b, 'its room');
  await follow(b, 'its room');
  (await follow(b, 'a room that it left')).unsubscribe();
  await follow(a, 'another room');
  expect(await costOfTrafficIn('another room')).toBe(0);
  expect(await costOfTrafficIn('a room that it left')).toBe(0);
  expect(await costOfTrafficIn('its room')).toBe(22);
});

test('namespaces share nothing', async (context) => {
  const nats = await startNats(context);
  const [one, other] = await Promise.all(
    ['app', 'app_2'].map((namespace) => openNode(context, nats, { nats: { namespace } })),
  );
  const live = await follow(other, 'room');
  one.answer(async () => 'an answer');
  await one.join('room', member('ann'));
  one.broadcast('room', text('theirs'));
  await one.publish('room', text('theirs'), 'key');
  await other.publish('room', text('ours'), 'key');
  expect(await missed(other, 'room')).toEqual(['ours']);
  expect(live.seen()).toEqual(['ours']);
  expect(await other.members('room')).toEqual([]);
  expect(await other.ask(one.nodeId, 1)).toBeUndefined();
});

test('nodes that start together agree on one epoch', async (context) => {
  const nats = await startNats(context);
  const nodes = await Promise.all(numbers(4).map(() => openNode(context, nats)));
  const heads = await Promise.all(nodes.map((node) => head(node, 'room')));
  expect(new Set(heads.map(({ epoch }) => epoch)).size).toBe(1);
});

test('changed limits apply to the stream, which keeps what they allow', async (context) => {
  const nats = await startNats(context);
  const first = await openNode(context, nats, { limits: { messagesPerRoom: 5 } });
  const positions = await publishAll(first, 'room', numbers(7));

  const raised = await openNode(context, nats, { limits: { messagesPerRoom: 8 } });
  await publishAll(raised, 'room', numbers(2, 7));
  expect(await missed(raised, 'room', positions[1])).toEqual(numbers(7, 2));
  expect(await missed(raised, 'room', positions[0])).toEqual(['(gap)', ...numbers(7, 2)]);

  const limits = { messagesPerRoom: 3, bytes: 100_000, maxAge: 60_000 };
  const lowered = await openNode(context, nats, { limits });
  expect(await missed(lowered, 'room', positions[5])).toEqual(['6', '7', '8']);
  expect(await missed(lowered, 'room', positions[4])).toEqual(['(gap)', '6', '7', '8']);
  const { config } = await (await operate(context, nats)).streams.info('sealane_messages');
  expect(config).toMatchObject({ max_bytes: 100_000, max_age: 60e9 });
});

test("the server's max_payload is met with a named refusal, which holds up nothing", async (context) => {
  const nats = await startNats(context, { config: 'max_payload: 16384' });
  const [a, b] = [await openNode(context, nats), await openNode(context, nats)];
  const live = await follow(b, 'room');
  const largest = 'x'.repeat(a.maxMessageSize);
  const longName = { ...member('ann'), name: 'n'.repeat(20_000) };
  const tooLarge = { code: 'ERR_MESSAGE_TOO_LARGE' };
  for (const message of [text(`${largest}x`), { ...text(''), sender: longName }]) {
    await expect(a.publish('room', message, 'refused')).rejects.toMatchObject(tooLarge);
    a.broadcast('room', message);
  }
  await expect(a.join('room', longName)).rejects.toMatchObject(tooLarge);
  await expect(a.ask(b.nodeId, longName.name)).rejects.toMatchObject(tooLarge);
  await a.publish('room', text(largest), 'taken');
  expect(await missed(b, 'room')).toEqual([largest]);
  expect(live.seen()).toEqual([largest]);
});

test('a message that JetStream refuses is logged, and the next does not pass it', async (context) => {
  const nats = await startNats(context);
  const warn = vi.fn();
  const bus = await openNode(context, nats, {
    timing: { patience: 200 },
    log: { ...quietLog, warn },
  });
  const { streams } = await operate(context, nats);
  const texts = ['large'.padEnd(2000), 'small'];
  const publishBoth = () =>
    Promise.allSettled(texts.map((data) => bus.publish('room', text(data), data)));

  await streams.update('sealane_messages', { max_msg_size: 1000 });
  const refused = { reason: { code: 'ERR_BUS_UNAVAILABLE' } };
  expect(await publishBoth()).toMatchObject([refused, refused]);
  expect(warn.mock.calls).toMatchObject([
    [{ reason: expect.stringContaining('size') }, expect.anything()],
  ]);
  expect([bus.ready, await missed(bus, 'room')]).toEqual([true, []]);

  await streams.update('sealane_messages', { max_msg_size: -1 });
  await publishBoth();
  expect(await missed(bus, 'room')).toEqual(texts);
});

test('a list of members may be larger than max_payload', async (context) => {
  const nats = await startNats(context, { config: 'max_payload: 4096' });
  const a = await openNode(context, nats);
  await Promise.all(numbers(300).map((id) => a.join('room', member(id))));
  expect(await memberIds(await openNode(context, nats), 'room')).toEqual(numbers(300).sort());
});

test('a long history comes whole, and leaves no consumer behind', async (context) => {
  const nats = await startNats(context);
  const bus = await openNode(context, nats);
  const start = await head(bus, 'room');
  const live = await follow(bus, 'room');
  await Promise.all(numbers(25).map((id) => publishAll(bus, 'room', numbers(100, 100 * +id), id)));
  await publishAll(
    bus,
    'room',
    numbers(20).map((n) => n.padEnd(300_000)),
  );
  await eventually(() => expect(live.events).toHaveLength(2520));
  expect(await missed(bus, 'room', start)).toEqual(live.seen());
  await eventually(async () => expect((await nats.monitor('jsz')).consumers).toBe(0));
});

test('a message in a newer format is a gap, and a warning', async (context) => {
  const nats = await startNats(context);
  const warn = vi.fn();
  const bus = await openNode(context, nats, { log: { ...quietLog, warn } });
  const live = await follow(bus, 'room');
  const { epoch } = await bus.publish('room', text('before'));
  const { connection } = await operate(context, nats);
  await connection.request(
    `sealane.store.${epoch}.${roomToken('room')}`,
    encodeMessage(text('newer')).fill(2, 0, 1),
    { timeout: 30_000 },
  );
  await bus.publish('room', text('after'));
  expect(await missed(bus, 'room')).toEqual(['before', '(gap)', 'after']);
  expect(live.seen()).toEqual(['before', '(gap)', 'after']);
  expect(warn).toHaveBeenCalledWith(
    expect.objectContaining({ format: 2 }),
    expect.stringContaining('upgrade'),
  );
});

test('a stored message that the server did not repeat still arrives', async (context) => {
  // A denial that is narrower than the subscription drops messages without a word.
  const permissions = 'permissions: { subscribe: { deny: "sealane.stored.known.>" } }';
  const users = `[{ user: deaf, password: pw, ${permissions} }]`;
  const nats = await startNats(context, {
    config: `authorization { users: ${users} }\nno_auth_user: deaf`,
  });
  await (await operate(context, nats)).streams.add({
    name: 'sealane_messages',
    subjects: ['sealane.store.known.*'],
    republish: { src: 'sealane.store.>', dest: 'sealane.stored.>' },
  });
  const bus = await openNode(context, nats, {
    nats: { user: 'deaf', password: 'pw' },
    timing: { tick: 30 },
  });
  const live = await follow(bus, 'room');
  await publishAll(bus, 'room', numbers(3));
  await eventually(() => expect(live.seen()).toEqual(numbers(3)));
});

test("nonsense on the bus's subjects is ignored", async (context) => {
  const nats = await startNats(context);
  const bus = await openNode(context, nats);
  const live = await follow(bus, 'room');
  const { connection } = await operate(context, nats);
  const [room, node] = [roomToken('room'), `node.${bus.nodeId}`];
  const subjects = [
    `stored.${live.position.epoch}.${room}`,
    `broadcast.${room}`,
    `presence.${room}`,
    'heartbeats',
    `${node}.ask`,
    `${node}.members`,
  ];
  for (const subject of subjects) {
    for (const payload of ['', 'null', '{"node":"*"}', '\x01'])
      connection.publish(`sealane.${subject}`, payload, { reply: 'nobody' });
  }
  await connection.flush();
  await bus.publish('room', text('sense'));
  await eventually(() => expect(live.seen()).toEqual(['sense']));
});

test("a node's members leave at once when it closes", async (context) => {
  const nats = await startNats(context);
  const timing = { tick: 3_600_000 };
  const [a, b] = [
    await openNode(context, nats, { timing }),
    await openNode(context, nats, { timing }),
  ];
  await a.join('room', member('ann'));
  const live = await follow(b, 'room');
  await a.close();
  await eventually(() => expect(live.seen()).toEqual(['-ann']));
});

test("a room's first message costs one request, and later ones none", async (context) => {
  const nats = await startNats(context);
  const bus = await openNode(context, nats, { timing: { tick: 3_600_000 } });
  const rooms = await Promise.all(numbers(20).map((room) => follow(bus, room)));
  const requests = async () => (await nats.monitor('jsz')).api.total;
  const before = await requests();
  for (const room of numbers(20)) await publishAll(bus, room, numbers(3));
  for (const { seen } of rooms) await eventually(() => expect(seen()).toEqual(numbers(3)));
  expect((await requests()) - before).toBe(20);
});

test('joining and checking an idle room do not fetch its last message', async (context) => {
  const nats = await startNats(context);
  await (await openNode(context, nats)).publish('room', text('x'.repeat(1_000_000)));
  const bus = await openNode(context, nats, { timing: { tick: 10 } });
  const live = await follow(bus, 'room');
  const traffic = async () => {
    const { connections } = await nats.monitor('connz');
    return connections.find(({ name }: any) => name === `sealane ${bus.nodeId}`);
  };
  // A tick sends three messages, and every tenth checks the room.
  await eventually(async () => expect((await traffic()).in_msgs).toBeGreaterThan(200));
  expect((await traffic()).out_bytes).toBeLessThan(1_000_000);
  expect(live.seen()).toEqual([]);
});

test('a full ledger still tells a whole history from one that has lost its beginning', async (context) => {
  const nats = await startNats(context);
  const bus = await openNode(context, nats, { limits: { bytes: 20_000 }, timing: { tick: 10 } });
  const { streams } = await operate(context, nats);
  // The ledger now forgets sooner than the history does.
  await streams.update('sealane_ledger', { max_bytes: 5000 });
  await bus.publish('old', text('gone'));
  await publishAll(bus, 'busy', numbers(200));
  await bus.publish('old', text('kept'));
  await bus.publish('new', text('first'));
  await eventually(async () => expect(await missed(bus, 'old')).toEqual(['(gap)', 'kept']));
  expect(await missed(bus, 'new')).toEqual(['first']);
});
