import { connect } from '@sealane/client';
import {
  type ClientHeader,
  decodeGatewayFrame,
  encodeFrame,
  encodeText,
  PART_SIZE,
} from '@sealane/envelope';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { codeOf, createWorld, KIB, pass, until, Wire } from './world.ts';

test('text, bytes and JSON keep their kind, and stock members get them unchanged', async () => {
  const { user, stock } = await createWorld();
  const [alice, bob, channel] = [user('alice').join(), user('bob').join(), stock()];
  const bytes = new Uint8Array([9, 1, 2, 9]);
  const sent = ['\ufeffhé', '', bytes.subarray(1, 3), new ArrayBuffer(0), { a: [1] }, null].map(
    (data) => alice.send(data),
  );
  bytes.fill(0);
  const positions = await until(Promise.all(sent));
  channel.say('{"from":"stock"}');
  await pass(100);

  const binary = [new Uint8Array([1, 2]), new Uint8Array()];
  expect(bob.seen).toEqual(['\ufeffhé', '', ...binary, { a: [1] }, null, '{"from":"stock"}']);
  expect(channel.received).toEqual(['\ufeffhé', '', ...binary, '{"a":[1]}', 'null']);
  expect(bob.messages.slice(0, 6).map(({ position }) => position)).toEqual(positions);
  expect(bob.messages[4]).toMatchObject({ kind: 'json', sender: alice.self, own: false });
  expect(alice.messages.map(({ own }) => own)).toEqual([...Array(6).fill(true), false]);
});

test('a message is encoded once for all members', async () => {
  const { user, post } = await createWorld();
  const users = [user('a'), user('b')];
  await until(Promise.all(users.map((each) => each.join().ready)));
  const sends = users.map(({ wire }) => vi.spyOn(wire.server, 'send'));
  await post('hello');
  await pass(0);
  expect(sends[0].mock.lastCall![0].buffer).toBe(sends[1].mock.lastCall![0].buffer);
});

test('presence tells who comes and goes, also during an absence', async () => {
  const { user } = await createWorld();
  const alice = user('alice');
  const [room, bob] = [alice.join(), user('bob').join()];
  await until(Promise.all([room.ready, bob.ready]));
  await pass(100);
  const news: string[] = [];
  room.on('join', ({ name }) => news.push(`+${name}`));
  room.on('leave', ({ name }) => news.push(`-${name}`));
  const carol = user('carol').join();
  await until(carol.ready);
  await pass(100);
  alice.wire.silence();
  await until(Promise.all([bob.leave(), user('dave').join().ready]));
  await pass(10_000);
  expect(news).toEqual(['+carol', '-bob', '+dave']);
  expect(room.members.map(({ name }) => name).sort()).toEqual(['alice', 'carol', 'dave']);
});

test('leaving waits for what was sent, and the room can be joined again', async () => {
  const { user, stock } = await createWorld();
  const [alice, channel] = [user('alice'), stock()];
  const room = alice.join();
  expect(() => alice.join()).toThrow(expect.objectContaining({ code: 'ERR_ALREADY_JOINED' }));
  void room.send('bye');
  const left = room.leave();
  expect(await codeOf(room.send('late'))).toBe('ERR_CLOSED');
  await until(left);
  const again = alice.join();
  await until(again.send('back'));
  await pass(100);
  expect([channel.received, again.seen, room.ends]).toEqual([
    ['bye', 'back'],
    ['back'],
    [undefined],
  ]);
});

test('back-pressure: little is in flight, and a full buffer refuses', async () => {
  const { user } = await createWorld();
  const alice = user('alice', { maxBufferedAmount: 1024 * KIB });
  const room = alice.join();
  await until(room.ready);
  const codes = Array.from({ length: 11 }, () => codeOf(room.send(new Uint8Array(100 * KIB))));
  expect(alice.client.bufferedAmount).toBe(1000 * KIB);
  expect(alice.wire.bytesUp).toBeLessThan(310 * KIB);
  expect(await until(Promise.all(codes))).toEqual([
    ...Array(10).fill('no error'),
    'ERR_BUFFER_FULL',
  ]);
  expect(alice.client.bufferedAmount).toBe(0);
});

test('each limit is met with its own refusal, and the client carries on', async () => {
  const limits = { maxMessageSize: 100, maxChannels: 1, messagesPerSecond: 5 };
  const { user } = await createWorld(limits);
  const alice = user('alice');
  const room = alice.join();
  const attempts = [
    room.send('x'.repeat(101)),
    room.send(new Uint8Array(40 * KIB), { reliable: false }),
    alice.join('second').ready,
    room.send(undefined),
    room.send(1n),
    room.send(new Blob([])),
  ];
  expect(await until(Promise.all(attempts.map(codeOf)))).toEqual([
    'ERR_MESSAGE_TOO_LARGE',
    'ERR_MESSAGE_TOO_LARGE',
    'ERR_TOO_MANY_ROOMS',
    ...Array(3).fill('ERR_INVALID_ARGUMENT'),
  ]);
  const burst = Array.from({ length: 10 }, () => codeOf(room.send('fast')));
  expect(await until(Promise.all(burst), 200)).toContain('ERR_RATE_LIMITED');
  await pass(1000);
  await until(room.send('calm'));
  expect(alice.attempts).toHaveLength(1);
});

test('a deleted client stays closed, and no client leaves a timer behind', async () => {
  const { user } = await createWorld();
  const timers = vi.getTimerCount();
  const [alice, bob] = [user('alice'), user('bob')];
  const room = alice.join();
  await until(room.ready);
  expect(alice.client.roundTripTime).toBe(10);
  alice.caller.end('ERR_PEER_DELETED');
  const unsent = codeOf(bob.join().send('never'));
  bob.client.close();
  await pass(100);
  expect([alice.client.state, room.ends]).toEqual(['closed', ['ERR_PEER_DELETED']]);
  expect(await unsent).toBe('ERR_CLOSED');
  expect(vi.getTimerCount()).toBe(timers);
});

test('a token function that fails is asked again', async () => {
  const { user } = await createWorld();
  const token = vi
    .fn()
    .mockRejectedValueOnce(new Error())
    .mockReturnValueOnce(new Promise(() => {}));
  const { client } = user('alice', { token: token.mockReturnValue('a.b.c') });
  const codes: unknown[] = [];
  client.on('state', ({ error }) => codes.push(error?.code));
  await until(client.ready);
  expect(codes).toEqual(['ERR_TOKEN_UNAVAILABLE', 'ERR_TOKEN_UNAVAILABLE', undefined]);
});

test.each([
  ['ERR_INVALID_ARGUMENT', 'ws://gateway.test', {}],
  ['ERR_INVALID_ARGUMENT', 'gateway', {}],
  ['ERR_INVALID_ARGUMENT', 'http://gateway.test', { transport: 'udp' }],
  ['ERR_INVALID_ARGUMENT', 'http://gateway.test', { pingInterval: Number.NaN }],
  ['ERR_NOT_SUPPORTED', 'http://gateway.test', { transport: 'webrtc' }],
])('%s for connect(%j, %j)', (code, url, options) => {
  const attempt = () => connect(url, { WebSocket: class {}, ...options } as object);
  expect(attempt).toThrow(expect.objectContaining({ code }));
});

/** A client that speaks the envelope by hand. */
function openRaw({ serve, caller }: Awaited<ReturnType<typeof createWorld>>) {
  const headers: any[] = [];
  const wire = new Wire({
    onmessage: ({ data }: any) => headers.push(decodeGatewayFrame(new Uint8Array(data))?.header),
  });
  const served = serve(wire, caller('raw'));
  const send = (header: ClientHeader, text = '') =>
    wire.sendUp(encodeFrame(header, encodeText(text)));
  return { wire, headers, send, served };
}

const PUBLISH = { type: 'publish', id: 1, room: 'lobby', kind: 'text', key: 'k' } as const;

test('the gateway sets the sender, and lets no broken JSON through', async () => {
  const world = await createWorld();
  const room = world.user('alice').join();
  await until(room.ready);
  const { send, headers } = openRaw(world);
  send({ ...PUBLISH, sender: { id: 'x', name: 'admin', transport: 'http' } } as any, 'forged');
  send({ ...PUBLISH, id: 2, key: 'l', kind: 'json' }, '{');
  await pass(100);
  expect(room.messages).toMatchObject([{ data: 'forged', sender: { name: 'raw' } }]);
  expect(headers.at(-1)).toMatchObject({ id: 2, code: 'ERR_JSON_INVALID' });
});

type Raw = ReturnType<typeof openRaw>;

function repeat(count: number, step: () => void) {
  for (let index = 0; index < count; index++) step();
}

test.each<[string, string, (raw: Raw) => void]>([
  ['text', 'ERR_PROTOCOL', ({ wire }) => wire.sendUp(encodeText('hello'), false)],
  ['junk', 'ERR_PROTOCOL', ({ wire }) => wire.sendUp(encodeText('hello'))],
  [
    'an endless frame',
    'ERR_MESSAGE_TOO_LARGE',
    ({ wire }) => repeat(10, () => wire.sendUp(new Uint8Array(PART_SIZE))),
  ],
  [
    'publishes beyond the window',
    'ERR_PROTOCOL',
    ({ send }) => repeat(70, () => send({ ...PUBLISH, kind: 'json' }, '{')),
  ],
  [
    'pings whose answers it never reads',
    'ERR_TOO_SLOW',
    ({ wire }) => {
      const ping = encodeFrame({ type: 'ping', id: 1 });
      repeat(4600, () => wire.server.emit('message', ping, true));
    },
  ],
])('a client that sends %s is ended with %s', async (_what, code, misbehave) => {
  const world = await createWorld({ maxMessageSize: KIB });
  const raw = openRaw(world);
  misbehave(raw);
  await until(raw.served);
  expect(raw.headers.at(-1)).toMatchObject({ type: 'end', code });
});

test('well-formed frames in any order fault nothing, and leave no member behind', async () => {
  const world = await createWorld();
  const id = fc.nat(3);
  const room = fc.constantFrom('lobby', 'other', '');
  const kind = fc.constantFrom('text', 'binary', 'json');
  const type = fc.constantFrom(
    'join',
    'leave',
    'publish',
    'proceed',
    'broadcast',
    'file',
    'refresh',
  );
  const step = fc.constantFrom({ type: 'piece', file: 'f', offset: 0 });
  const [key, token, after] = Array(3).fill(fc.string({ maxLength: 3 }));
  const header = fc.record({
    type,
    id,
    room,
    kind,
    key,
    token,
    after,
    step,
    history: fc.boolean(),
  });
  const script = fc.array(fc.tuple(header, fc.string()), { maxLength: 20, size: 'max' });
  await fc.assert(
    fc.asyncProperty(script, async (frames) => {
      const { send, wire } = openRaw(world);
      for (const [each, text] of frames) send(each as any, text);
      await pass(10);
      wire.reset();
      await pass(10);
      expect(await world.rooms.members('lobby', world.caller('admin'))).toEqual([]);
      expect(world.refusals).not.toContain('ERR_INTERNAL');
    }),
    { seed: 1, numRuns: 100 },
  );
});
