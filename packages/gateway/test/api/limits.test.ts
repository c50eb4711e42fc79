import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import Fastify from 'fastify';
import { expect, onTestFinished, test } from 'vitest';
import { sealane } from '../../src/index.ts';
import { PATIENCE, STACKS } from '../support.ts';
import { bearer, echo, OFFER, refusalOf, startApi, tokenFor } from './support.ts';

const [ada, bob] = [await tokenFor('ada'), await tokenFor('bob')];

test('maxMessageSize holds for HTTP, for handlers and for the WebSocket', async () => {
  const api = await startApi({ limits: { maxMessageSize: 1000 } }, (app) =>
    app.channel('echo', echo),
  );
  expect((await api.publish('lobby', ada, 'x'.repeat(1000))).status).toBe(200);
  expect(await refusalOf(api.publish('lobby', ada, 'x'.repeat(1001)))).toMatchObject({
    status: 413,
    code: 'ERR_MESSAGE_TOO_LARGE',
  });

  const channel = (await api.connectOver('dtls-sctp')).openChannel('echo');
  await channel.send('x'.repeat(1001));
  expect(await channel.receive()).toBeUndefined();

  const { socket, closed, welcomed } = api.socket(ada);
  await welcomed();
  socket.send(Buffer.alloc(100_000));
  expect(await closed).toMatch(/^1009/);
  expect(await api.refusals('ERR_MESSAGE_TOO_LARGE')).toBe(3);
});

test("an identity's HTTP requests share a rate, which is not another's", async () => {
  const api = await startApi({ limits: { bytesPerSecond: 10 } });
  expect((await api.publish('lobby', ada, 'x'.repeat(10_000))).status).toBe(200);
  const again = await tokenFor('ada', { expiresIn: 99_000 });
  for (const response of [
    await api.publish('other', again, 'x'),
    await api.members('lobby', again),
    await api.events('lobby', again),
    await api.offer(again),
  ]) {
    expect(response.headers.get('retry-after')).toBe('1');
    expect(await refusalOf(response)).toMatchObject({ status: 429, code: 'ERR_RATE_LIMITED' });
  }
  expect(await api.socket(again).closed).toBe('4429 ERR_RATE_LIMITED');
  expect((await api.publish('lobby', bob, 'x')).status).toBe(200);
});

test.each(['whole', 'streamed'])(
  'a handler gets %s messages at the rate, and none is lost',
  async (how) => {
    const api = await startApi({ limits: { messagesPerSecond: 100 } }, (app) =>
      app.channel('count', async (channel) => {
        let count = 0;
        for await (const message of how === 'whole' ? channel : channel.messageStreams()) {
          if (typeof message !== 'string') for await (const _part of message);
          if (++count === 130) return channel.send('all');
        }
      }),
    );
    const start = performance.now();
    const channel = (await api.connectOver('dtls-sctp')).openChannel('count');
    for (let index = 0; index < 130; index++) void channel.send('x');
    expect(await channel.receive()).toBe('all');
    // A lower bound, which a slow machine only makes easier.
    expect(performance.now() - start).toBeGreaterThan(270);
  },
);

test.each(STACKS)('a channel over maxChannels is closed, and the peer stays: %s', async (stack) => {
  const api = await startApi({ limits: { maxChannels: 3 } }, (app) => app.channel('echo', echo));
  const peer = await api.connectOver(stack, stack === 'webrtc' ? { headers: bearer(ada) } : {});
  const [first, , , fourth] = [1, 2, 3, 4].map(() => peer.openChannel('echo'));
  await fourth.closed;
  await first.send('still here');
  expect(await first.receive()).toBe('still here');
  expect(await api.refusals('ERR_TOO_MANY_CHANNELS')).toBe(1);
});

test.each(STACKS)('a peer at maxChannels is told of each that is refused: %s', async (stack) => {
  const api = await startApi({ limits: { maxChannels: 3 } }, (app) => app.channel('echo', echo));
  const peer = await api.connectOver(stack, stack === 'webrtc' ? { headers: bearer(ada) } : {});
  const [first] = ['echo', 'echo', 'echo', 'fourth', 'fifth'].map((name) => peer.openChannel(name));
  const { value: refusals } = await peer.channels().next();
  expect(refusals.label).toBe('sealane/refusals');
  for (const label of ['fourth', 'fifth']) {
    expect(JSON.parse(await refusals.receive())).toEqual({
      label,
      code: 'ERR_TOO_MANY_CHANNELS',
      message: 'no room for the channel: 3 are open',
    });
  }

  // The channel that gave the reasons has taken none of the peer's three places.
  await first.close();
  await expect.poll(() => peer.openChannel('echo').opened, PATIENCE).toBe(true);
});

test('a channel whose label there is no room to read is refused with a reason', async () => {
  const api = await startApi({}, (app) => app.channel('echo/*', echo));
  const peer = await api.connectOver('dtls-sctp');
  for (let index = 0; index < 33; index++) peer.openChannel('echo/'.padEnd(65_000, 'x'));
  const { value: refusals } = await peer.channels().next();
  expect(JSON.parse(await refusals.receive())).toMatchObject({
    label: '',
    code: 'ERR_TOO_MANY_CHANNELS',
  });
});

test.each([
  ['maxPeersPerIdentity', 429, 'ERR_TOO_MANY_PEERS_FOR_IDENTITY', 201],
  ['maxPeersPerAddress', 429, 'ERR_TOO_MANY_PEERS_FROM_ADDRESS', 429],
  ['maxPeers', 503, 'ERR_TOO_MANY_PEERS', 503],
])('%s counts peers, sockets and streams until they leave', async (limit, status, code, other) => {
  const api = await startApi({ limits: { [limit]: 3 } });
  await api.offer(ada);
  await api.socket(ada).welcomed();
  const stream = await api.follow('lobby', ada);

  expect(await refusalOf(api.offer(ada))).toMatchObject({ status, code });
  expect(await refusalOf(api.events('lobby', ada))).toMatchObject({ status, code });
  expect(await api.socket(ada).closed).toBe(`4${status} ${code}`);
  expect((await api.offer(bob)).status).toBe(other);
  await stream.close();
  await expect.poll(async () => (await api.offer(ada)).status, PATIENCE).toBe(201);
});

test('a refused event stream gives its place back', async () => {
  const api = await startApi({ limits: { maxPeersPerIdentity: 1 } });
  expect((await api.events('lobby', await tokenFor('ada', { subscribe: [] }))).status).toBe(403);
  await expect.poll(async () => (await api.offer(ada)).status, PATIENCE).toBe(201);
});

test('an event stream that is pipelined behind another holds no place', async () => {
  const api = await startApi();
  const socket = connect(Number(new URL(api.url).port), '127.0.0.1');
  const get = `GET /v1/rooms/a/events HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${ada}\r\n\r\n`;
  socket.write(get + get);
  await expect.poll(() => api.refusals('ERR_BAD_REQUEST'), PATIENCE).toBe(1);
  await api.untilMembers('a', 1);
  socket.destroy();
  await expect.poll(() => api.metric('sealane_peers{transport="http"}'), PATIENCE).toBe(0);
});

test("an identity's unfinished bodies are bounded, and count no longer once dropped", async () => {
  const api = await startApi({ limits: { maxMessageSize: 1000, maxQueuedBytes: 2000 } });
  const statusOf = async (token: string) => (await api.publish('lobby', token, 'x')).status;
  for (let index = 0; index < 3; index++) {
    expect((await api.publish('lobby', ada, 'x'.repeat(900))).status).toBe(200);
  }
  const uploads = [1, 2, 3].map(() => {
    const upload = request(`${api.url}/v1/rooms/a/messages`, {
      method: 'POST',
      headers: bearer(ada),
    });
    upload.on('error', () => {}).write('x'.repeat(900));
    return upload;
  });
  await expect.poll(() => statusOf(ada), PATIENCE).toBe(429);
  expect(await api.refusals('ERR_TOO_MANY_UPLOADS')).toBe(1);
  expect(await statusOf(bob)).toBe(200);
  uploads[0].destroy();
  await expect.poll(() => statusOf(ada), PATIENCE).toBe(200);
  const [response] = await once(uploads[1].end('x'.repeat(101)), 'response');
  expect(response.statusCode).toBe(413);
});

test('a service over the limit of its identity is told which limit that is', async () => {
  const api = await startApi({ limits: { maxPeersPerIdentity: 1 } });
  (await api.connectOver('dtls-sctp')).openChannel('lobby');
  await api.untilMembers('lobby', 1);
  const { error } = await (await api.connectOver('dtls-sctp')).closed;
  expect(error?.message).toContain('ERR_TOO_MANY_PEERS_FOR_IDENTITY');
});

test('maxPendingPeers counts offers that have not connected, and no others', async () => {
  const api = await startApi({ limits: { maxPendingPeers: 1 } });
  (await api.browse(ada)).openChannel('lobby');
  await api.untilMembers('lobby', 1);
  expect((await api.offer(ada)).status).toBe(201);
  expect(await refusalOf(api.offer(bob))).toMatchObject({
    status: 503,
    code: 'ERR_TOO_MANY_PENDING_PEERS',
  });
});

test('the defaults admit 200 clients of one identity and address (scenario 11)', async () => {
  const { offer } = await startApi({ webrtc: { announce: ['127.0.0.9:4000'] } });
  for (let index = 0; index < 200; index++) {
    expect(await (await offer(ada)).text()).toContain('127.0.0.9 4000 typ host');
  }
});

test.each([
  [true, 201],
  [false, 429],
])('with trustProxy %s, a second forwarded address gets %i', async (trustProxy, status) => {
  const app = Fastify({ trustProxy });
  onTestFinished(() => app.close());
  await app.register(sealane, {
    auth: { anonymous: true },
    webrtc: { host: '127.0.0.1' },
    limits: { maxPeersPerAddress: 1, maxPeersPerIdentity: 1 },
  });
  const offerFrom = async (address: string) => {
    const headers = { 'content-type': 'application/sdp', 'x-forwarded-for': address };
    return (await app.inject({ method: 'POST', url: '/v1/peers', headers, body: OFFER }))
      .statusCode;
  };
  expect([await offerFrom('192.0.2.1'), await offerFrom('192.0.2.2')]).toEqual([201, status]);
  expect(await offerFrom('192.0.2.1')).toBe(429);
});

test('a channel for each message is no way round the rate', async () => {
  let count = 0;
  const api = await startApi({ limits: { messagesPerSecond: 100 } }, (app) =>
    app.channel('once', async (channel) => void ((await channel.receive()) && count++)),
  );
  const peer = await api.connectOver('dtls-sctp');
  const start = performance.now();
  for (let index = 0; index < 150; index++) void peer.openChannel('once').send('x');
  await expect.poll(() => count, PATIENCE).toBe(150);
  expect(performance.now() - start).toBeGreaterThan(480);
});

test('one endless message is no way round the rate', async () => {
  let size = 0;
  const api = await startApi({ limits: { bytesPerSecond: 200_000 } }, (app) =>
    app.channel('upload', async (channel) => {
      for await (const message of channel.messageStreams()) {
        for await (const part of message) size += part.length;
      }
    }),
  );
  async function* endless() {
    for (;;) yield new Uint8Array(10_000);
  }
  const peer = await api.connectOver('dtls-sctp');
  const start = performance.now();
  peer
    .openChannel('upload')
    .send(endless())
    .catch(() => {});
  await expect.poll(() => size, PATIENCE).toBeGreaterThan(400_000);
  expect(performance.now() - start).toBeGreaterThan(500);
});

test('a WebSocket message is no longer than a part, whatever maxMessageSize is', async () => {
  const { socket, closed, welcomed } = (await startApi()).socket(ada);
  await welcomed();
  socket.send(Buffer.alloc(65_537), { fin: false });
  expect(await closed).toMatch(/^1009/);
});
