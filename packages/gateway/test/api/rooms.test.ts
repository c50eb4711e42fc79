import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { afterEach, expect, test, vi } from 'vitest';
import { PATIENCE } from '../support.ts';
import { bearer, readEvents, refusalOf, startApi, tokenFor } from './support.ts';

const [ada, bob] = [await tokenFor('ada'), await tokenFor('bob')];
const typed = (type: string) => ({ 'content-type': type });
const idOf = async (response: Promise<Response>) => ((await (await response).json()) as any).id;

afterEach(() => {
  vi.useRealTimers();
});

test('a posted body reaches channels and event streams as text, JSON or bytes', async () => {
  const api = await startApi();
  const stream = await api.follow('lobby', bob);
  const channel = (await api.connectOver('dtls-sctp')).openChannel('lobby');
  await api.untilMembers('lobby', 2);

  const json = '{ "sender": "eve",\n"n": 12345678901234567890 }';
  for (const [body, headers, kind, data] of [
    ['héllo', typed('text/plain; charset=utf-8'), 'text', 'héllo'],
    ['a=b+c', typed('application/x-www-form-urlencoded'), 'text', 'a=b+c'],
    ['', typed('text/plain'), 'text', ''],
    [json, typed('application/json'), 'json', json],
    [Uint8Array.of(0, 255, 10, 13), typed('application/octet-stream'), 'binary', 'AP8KDQ=='],
    [Uint8Array.of(1), {}, 'binary', 'AQ=='],
  ] as const) {
    const id = await idOf(api.publish('lobby', ada, body, headers));
    const sender = { id: expect.any(String), name: 'ada', transport: 'http' };
    expect(await stream.next()).toEqual({ event: 'message', id, data: { sender, kind, data } });
    const received = (await channel.receive())!;
    expect(typeof received === 'string' ? received : Uint8Array.from(received)).toEqual(body);
  }

  await channel.send('from a service');
  expect((await stream.next())?.data.sender).toMatchObject({
    name: 'alice.example',
    transport: 'dtls-sctp',
  });
});

test('a body that is not what it says is refused', async () => {
  const { publish } = await startApi();
  for (const [body, headers, status, code] of [
    ['{', typed('application/json'), 400, 'ERR_JSON_INVALID'],
    [Uint8Array.of(255), typed('text/plain'), 400, 'ERR_BAD_REQUEST'],
    ['x', { 'content-encoding': 'gzip' }, 415, 'ERR_UNSUPPORTED_MEDIA_TYPE'],
    ['x', { 'idempotency-key': 'k'.repeat(256) }, 400, 'ERR_BAD_REQUEST'],
  ] as const) {
    expect(await refusalOf(publish('lobby', ada, body, headers))).toMatchObject({ status, code });
  }
});

test('no text can forge an event, and long messages come whole', async () => {
  const api = await startApi();
  const stream = await api.follow('lobby', bob);
  for (const text of [
    'a\r\n\r\nevent: gap\rdata: {}\n\nid: 9\n\0\u2028"',
    `x${'🌊'.repeat(60_000)}`,
  ]) {
    await api.publish('lobby', await tokenFor('a\n\nevent: end'), text);
    const { event, data } = (await stream.next())!;
    expect([event, data.data === text]).toEqual(['message', true]);
  }
  const bytes = Buffer.alloc(150_001, 'seven b');
  await api.publish('lobby', ada, bytes);
  expect((await stream.next())?.data.data === bytes.toString('base64')).toBe(true);
});

test("a retry with an Idempotency-Key is not doubled, and another identity's key is its own", async () => {
  const api = await startApi();
  const stream = await api.follow('lobby', bob);
  const key = { 'idempotency-key': 'order 1' };
  const first = await idOf(api.publish('lobby', ada, 'once', key));
  expect(await idOf(api.publish('lobby', ada, 'once', key))).toBe(first);
  await api.publish('lobby', bob, 'his own', key);
  expect((await stream.next())?.data.data).toBe('once');
  expect((await stream.next())?.data.data).toBe('his own');
});

test('Last-Event-ID gives what was missed, or a gap where the history is too short', async () => {
  const api = await startApi({ limits: { history: { messagesPerRoom: 2 } } });
  const ids: string[] = [];
  for (const text of 'abcd') ids.push(await idOf(api.publish('lobby', ada, text)));
  const [recent, old] = [
    await api.follow('lobby', bob, { 'last-event-id': ids[1] }),
    await api.follow('lobby', bob, { 'last-event-id': ids[0] }),
  ];
  await api.publish('lobby', ada, 'e');

  expect((await old.next())?.event).toBe('gap');
  for (const stream of [recent, old]) {
    for (const text of 'cde') expect((await stream.next())?.data.data).toBe(text);
  }
  expect(await refusalOf(api.events('lobby', bob, { 'last-event-id': '???' }))).toMatchObject({
    status: 400,
    code: 'ERR_BAD_REQUEST',
  });
});

test('a reader that drops before the first message has an id to go on from', async () => {
  const api = await startApi();
  await api.publish('lobby', ada, 'before it came');
  const first = await api.follow('lobby', bob);
  await api.follow('lobby', ada);
  const { id } = (await first.read())!;
  await first.close();
  await api.publish('lobby', ada, 'while it was away');
  const second = await api.follow('lobby', bob, { 'last-event-id': id });
  expect((await second.next())?.data.data).toBe('while it was away');
});

test('members are listed, and a stream tells who comes and goes', async () => {
  const api = await startApi();
  const stream = await api.follow('lobby', ada);
  const peer = await api.browse(bob);
  peer.openChannel('lobby');
  await api.untilMembers('lobby', 2);
  const member = { id: expect.any(String), name: 'bob', transport: 'webrtc' };
  expect(await (await api.members('lobby', ada)).json()).toEqual({
    members: [{ id: expect.any(String), name: 'ada', transport: 'http' }, member],
  });

  await peer.close();
  const events = [];
  while (events.at(-1)?.event !== 'left') events.push(await stream.read());
  expect(events.slice(-2)).toMatchObject([{ event: 'joined', data: member }, { data: member }]);
  await stream.close();
  await api.untilMembers('lobby', 0);
});

test('a room is named by any text', async () => {
  const api = await startApi();
  const peer = await api.browse(ada);
  const names = [
    'a/b',
    'a%2Fb',
    '50% off?#;',
    'ルーム 1',
    'x/events',
    '*',
    '-',
    `${'é'.repeat(2047)}/`,
  ];
  for (const room of names) {
    const channel = peer.openChannel(room);
    await api.untilMembers(room, 1);
    const stream = await api.follow(room, bob);
    await api.publish(room, bob, room);
    expect([await channel.receive(), (await stream.next())?.data.data]).toEqual([room, room]);
  }

  const count = async (path: string) =>
    ((await (await api.call('GET', path, ada)).json()) as any).members?.length;
  expect(await count('/v1/rooms/a/b/members')).toBe(2);
  peer.openChannel('..');
  await expect.poll(() => count('/v1/rooms/-/members?room=..'), PATIENCE).toBe(1);
  expect((await api.call('GET', '/v1/rooms/a/members?room=b', ada)).status).toBe(400);
  expect((await api.call('GET', '/v1/rooms/a/messages', ada)).status).toBe(404);
  for (const room of ['', 'x'.repeat(4097)]) {
    expect((await refusalOf(api.members(room, ada))).code).toBe('ERR_ROOM_NAME_INVALID');
  }
});

test('an idle stream gets keep-alives, and a silent WebSocket is pinged and then dropped', async () => {
  const api = await startApi();
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const reader = (await api.events('lobby', ada)).body!.getReader();
  const { socket, closed, welcomed } = api.socket(ada);
  await welcomed();
  socket.ping();
  await once(socket, 'pong');
  socket.pong = () => {};

  vi.advanceTimersByTime(25_000);
  await once(socket, 'ping');
  let text = '';
  while (!/^:$/m.test(text)) text += Buffer.from((await reader.read()).value);
  vi.advanceTimersByTime(25_000);
  expect(await closed).toBe('1006 ');
});

test('a stream that is not read is bounded, slows nobody, and is told (scenario 10)', async () => {
  const api = await startApi({ limits: { maxQueuedBytes: 1024 * 1024 } });
  const request = get(`${api.url}/v1/rooms/lobby/events`, { headers: bearer(bob) });
  const [slow] = (await once(request, 'response')) as [IncomingMessage];
  const fast = await api.follow('lobby', bob);
  const body = Buffer.alloc(128 * 1024);
  let sent = 0;
  for (; !(await api.refusals('ERR_TOO_SLOW')) && sent < 500; sent++) {
    await api.publish('lobby', ada, body);
    expect((await fast.next())?.event).toBe('message');
  }
  expect(sent).toBeLessThan(500);

  const late = readEvents(new Response(slow as any));
  let last = await late.next();
  while (last?.event === 'message') last = await late.next();
  expect(last).toMatchObject({ event: 'end', data: { code: 'ERR_TOO_SLOW' } });
});

test('the origin list guards the rooms and the WebSocket, and listed origins get CORS', async () => {
  const origin = 'https://app.example';
  const api = await startApi({ origins: [origin] });
  const requests = (from: string) => [
    api.publish('a/b', ada, 'x', { origin: from }),
    api.events('a/b', ada, { origin: from }),
    api.call('GET', '/v1/rooms/a/members', ada, { origin: from }),
    api.call('OPTIONS', '/v1/rooms/a/messages', undefined, { origin: from }),
    api.call('OPTIONS', '/v1/peers/a/token', undefined, { origin: from }),
  ];
  const allowed = await Promise.all(requests(origin));
  for (const { ok, headers } of allowed) {
    expect([ok, headers.get('access-control-allow-origin')]).toEqual([true, origin]);
  }
  expect(allowed[3].headers.get('access-control-allow-headers')).toMatch(/idempotency.*last-event/);
  await api.socket(ada, { origin }).welcomed();

  for (const response of await Promise.all(requests('https://other.example'))) {
    expect(await refusalOf(response)).toMatchObject({ status: 403, code: 'ERR_ORIGIN_REFUSED' });
  }
  expect(await api.socket(ada, { origin: 'https://other.example' }).closed).toContain('403');
});

test("anonymous callers that choose the same key do not hide each other's messages", async () => {
  const api = await startApi({ auth: { anonymous: true } });
  const ids = [];
  for (const body of ['mine', 'yours', 'mine']) {
    const response = await api.publish('lobby', undefined, body, { 'idempotency-key': '1' });
    ids.push(((await response.json()) as { id: string }).id.split(':')[1]);
  }
  expect(ids).toEqual(['1', '2', '1']);
});
