import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { sealane } from '../src/index.ts';
import { OFFER, refusalOf } from './api/support.ts';
import { createApp, server, startGateway } from './support.ts';

const auth = { anonymous: true };

function post(url: string, body = OFFER, headers = {}) {
  return fetch(`${url}/v1/peers`, {
    method: 'POST',
    headers: { 'content-type': 'application/sdp', ...headers },
    body,
  });
}

async function bind(port: number) {
  const socket = createSocket('udp4').bind(port, '127.0.0.1');
  await once(socket, 'listening');
  return socket;
}

test('an offer gets 201, an answer that names the port, and a Location that DELETE closes once', async () => {
  const { app, url } = await startGateway();
  const response = await post(url);
  expect(response.status).toBe(201);
  expect(response.headers.get('content-type')).toMatch(/^application\/sdp/);
  expect(await response.text()).toContain(`127.0.0.1 ${app.sealane.webrtcPort} typ host`);

  const location = new URL(response.headers.get('location')!, url);
  const remove = () =>
    fetch(location, { method: 'DELETE', headers: { 'content-type': 'application/json' } });
  expect((await remove()).status).toBe(204);
  expect(await refusalOf(remove())).toMatchObject({ status: 404, code: 'ERR_PEER_NOT_FOUND' });
});

test('DELETE closes a connected peer at both ends', async () => {
  const { url, connectOver } = await startGateway({}, (app) =>
    app.channel('id', (channel, { peer }) => channel.send(peer.id)),
  );
  const peer = await connectOver('webrtc');
  const id = await peer.openChannel('id').receive();
  expect((await fetch(`${url}/v1/peers/${id}`, { method: 'DELETE' })).status).toBe(204);
  expect((await peer.closed).error).toBeUndefined();
});

test('Location is right under nested prefixes with parameters', async () => {
  const app = createApp();
  await app.register(
    (scope) => scope.register(sealane, { auth, prefix: '/rtc', webrtc: { host: '127.0.0.1' } }),
    { prefix: '/:tenant' },
  );
  const { headers } = await app.inject({
    method: 'POST',
    url: '/acme/rtc/v1/peers?attempt=1',
    headers: { 'content-type': 'application/sdp; charset=utf-8' },
    body: OFFER,
  });
  expect(headers.location).toMatch(/^\/acme\/rtc\/v1\/peers\/[\w-]+\.[\w-]{22,}$/);
  expect((await app.inject({ method: 'DELETE', url: headers.location })).statusCode).toBe(204);
  expect((await app.inject('/acme/rtc/healthz')).json()).toEqual({ status: 'ok' });
});

test('a bad offer gets a 400 that names the cause', async () => {
  const { url } = await startGateway();
  const refusal = await refusalOf(post(url, OFFER.replace(/a=fingerprint.*\r\n/, '')));
  expect(refusal).toMatchObject({ status: 400, code: 'ERR_SDP_INVALID' });
  expect(refusal.message).toContain('fingerprint');
  expect(await refusalOf(post(url, ''))).toMatchObject({ status: 400, code: 'ERR_SDP_INVALID' });
});

test('another type gets 415, and a long body 413', async () => {
  const { url } = await startGateway();
  const unsupported = { status: 415, code: 'ERR_UNSUPPORTED_MEDIA_TYPE' };
  for (const type of ['application/json', 'text/plain']) {
    expect(await refusalOf(post(url, OFFER, { 'content-type': type }))).toMatchObject(unsupported);
  }
  expect(await refusalOf(fetch(`${url}/v1/peers`, { method: 'POST' }))).toMatchObject(unsupported);
  expect(await refusalOf(post(url, OFFER.padEnd(65_537)))).toMatchObject({
    status: 413,
    code: 'ERR_BODY_TOO_LARGE',
  });
});

test('a full gateway answers 503 until a peer leaves', async () => {
  const { url } = await startGateway({ limits: { maxPeers: 1 } });
  const location = (await post(url)).headers.get('location')!;
  const refused = await post(url);
  expect(refused.headers.get('retry-after')).toBe('5');
  expect(await refusalOf(refused)).toMatchObject({ status: 503, code: 'ERR_TOO_MANY_PEERS' });
  await fetch(new URL(location, url), { method: 'DELETE' });
  expect((await post(url)).status).toBe(201);
});

test('pages of other origins are refused on every method, and our own pass', async () => {
  const { url } = await startGateway({ origins: ['https://app.example'] });
  const own = await post(url, OFFER, { origin: url });
  expect(own.status).toBe(201);
  const location = new URL(own.headers.get('location')!, url);

  for (const origin of [
    'https://app.example.org',
    'http://app.example',
    'http://127.0.0.1:1',
    'null',
  ]) {
    for (const response of [
      await post(url, OFFER, { origin }),
      await fetch(location, { method: 'DELETE', headers: { origin } }),
      await fetch(location, { method: 'OPTIONS', headers: { origin } }),
    ]) {
      expect(response.headers.has('access-control-allow-origin')).toBe(false);
      expect(await refusalOf(response)).toMatchObject({ status: 403, code: 'ERR_ORIGIN_REFUSED' });
    }
  }
});

test('a listed origin gets CORS, on refusals too, with Location exposed', async () => {
  const { url } = await startGateway({ origins: ['https://App.example:443/'] });
  const origin = 'https://app.example';
  const preflight = await fetch(`${url}/v1/peers`, { method: 'OPTIONS', headers: { origin } });
  expect(preflight.status).toBe(204);
  expect(preflight.headers.get('access-control-allow-headers')).toContain('content-type');
  for (const { headers } of [
    await post(url, OFFER, { origin }),
    await post(url, '?', { origin }),
  ]) {
    expect(headers.get('access-control-allow-origin')).toBe(origin);
    expect(headers.get('access-control-expose-headers')).toContain('Location');
    expect(headers.get('vary')).toBe('Origin');
  }
});

test.each(['app.example', '*', 'https://*.example', 'https://app.example/chat'])(
  '%s is refused as an origin at start',
  async (origin) => {
    await expect(createApp().register(sealane, { auth, origins: [origin] })).rejects.toThrow(
      'is not an origin',
    );
  },
);

test("the application's own routes keep their parsers and origins, and its hooks guard ours", async () => {
  const app = createApp();
  app.addHook('onRequest', async (request) => {
    if (request.url === '/v1/peers') throw Object.assign(new Error('sign in'), { statusCode: 401 });
  });
  await app.register(sealane, { auth, webrtc: { host: '127.0.0.1' } });
  app.post('/echo', async (request) => request.body);

  const headers = { origin: 'https://other.example' };
  const echo = await app.inject({ method: 'POST', url: '/echo', headers, body: { a: 1 } });
  expect(echo.json()).toEqual({ a: 1 });
  expect((await app.inject({ method: 'POST', url: '/v1/peers' })).statusCode).toBe(401);
  expect(app.sealane.sctpPort).toBeUndefined();
});

test('closing Fastify closes the peers and frees both ports', async () => {
  const { app, connectOver } = await startGateway({ rooms: false });
  const peers = [await connectOver('webrtc'), await connectOver('dtls-sctp')];
  for (const peer of peers) await peer.openChannel('to be sure that it is accepted').closed;
  await app.close();
  for (const peer of peers) expect((await peer.closed).error).toBeUndefined();
  for (const port of [app.sealane.webrtcPort, app.sealane.sctpPort!]) (await bind(port)).close();
});

test('a port in use fails the start, and the error names the listener', async () => {
  const socket = await bind(0);
  const taken = { host: '127.0.0.1', port: socket.address().port };
  await expect(createApp().register(sealane, { auth, webrtc: taken })).rejects.toMatchObject({
    code: 'ERR_WEBRTC_LISTENER',
  });
  await expect(
    createApp().register(sealane, {
      auth,
      webrtc: { host: taken.host },
      sctp: { ...server, ...taken },
    }),
  ).rejects.toMatchObject({ code: 'ERR_SCTP_LISTENER' });
  socket.close();
});
