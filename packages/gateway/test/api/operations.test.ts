import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { request as secureRequest } from 'node:https';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import swagger from '@fastify/swagger';
import { issueCertificate } from '@sealane/runtime';
import Fastify from 'fastify';
import { register } from 'prom-client';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { sealane } from '../../src/index.ts';
import { authority, createApp, PATIENCE, server } from '../support.ts';
import { echo, refusalOf, startApi, tokenFor } from './support.ts';

const ada = await tokenFor('ada');
const host = '127.0.0.1';
const open = { auth: { anonymous: true }, webrtc: { host } };

test('metrics count peers, bytes and rekeys, and no counter falls when a peer leaves', async () => {
  const api = await startApi({}, (app) => app.channel('echo', echo));
  const of = (name: string) => api.metric(`sealane_${name}{transport="dtls-sctp"}`);
  const peer = await api.connectOver('dtls-sctp');
  const channel = peer.openChannel('echo');
  await channel.send(new Uint8Array(50_000));
  await channel.receive();
  await peer.rekey();
  await expect.poll(() => of('rekeys_total'), PATIENCE).toBe(1);
  expect(await of('peers')).toBe(1);
  const sent = (await of('sent_bytes_total'))!;
  expect(sent).toBeGreaterThan(50_000);

  await channel.send(new Uint8Array(50_000));
  await channel.receive();
  await peer.close();
  await expect.poll(() => of('peers'), PATIENCE).toBe(0);
  expect(await of('sent_bytes_total')).toBeGreaterThan(sent + 50_000);
  expect(await of('received_bytes_total')).toBeGreaterThan(100_000);
  expect(await of('received_bytes_total')).toBeLessThan(150_000);
  expect(await of('rekeys_total')).toBe(1);
});

test("/metrics has refusals by code, nobody's text, and a registry of its own", async () => {
  const api = await startApi();
  const token = await tokenFor('mallory', { publish: [] });
  await api.follow('secret-room', token);
  await api.publish('secret-room', token, 'x');
  const response = await api.call('GET', '/metrics');
  expect(response.headers.get('content-type')).toContain('text/plain; version=0.0.4');
  const body = await response.text();
  expect(body).toContain('sealane_refusals_total{code="ERR_FORBIDDEN"} 1');
  expect(body).toContain('sealane_peers{transport="http"} 1');
  expect(body).not.toMatch(/mallory|secret-room/);
  expect(register.getMetricsAsArray()).toEqual([]);
});

test('/metrics can be guarded, or switched off', async () => {
  const { call } = await startApi({ metrics: { token: 'for the scraper' } });
  expect((await call('GET', '/metrics')).status).toBe(401);
  expect((await call('GET', '/metrics', ada)).status).toBe(401);
  expect((await call('GET', '/metrics', 'for the scraper')).status).toBe(200);
  expect((await (await startApi({ metrics: false })).call('GET', '/metrics')).status).toBe(404);
});

test('updateCertificates serves the new certificate, and its expiry is a metric', async () => {
  const api = await startApi();
  const expiry = () => api.metric('sealane_certificate_expiry_timestamp_seconds');
  const renewed = await issueCertificate(authority, { names: [host], days: 3 });
  expect(() => api.app.sealane.updateCertificates({ cert: renewed.cert })).toThrow();
  expect(await expiry()).toBe(Date.parse(new X509Certificate(server.cert).validTo) / 1000);

  api.app.sealane.updateCertificates(renewed);
  const { validTo, fingerprint256 } = new X509Certificate(renewed.cert);
  expect(await expiry()).toBe(Date.parse(validTo) / 1000);
  expect((await api.connectOver('dtls-sctp')).identity.fingerprint).toBe(fingerprint256);
});

test('a drain fails /readyz, refuses newcomers, lets peers linger, and then ends them', async () => {
  const api = await startApi({}, (app) => app.channel('echo', echo));
  expect((await api.call('GET', '/readyz')).status).toBe(200);
  const peers = [await api.browse(ada), await api.connectOver('dtls-sctp')];
  for (const peer of peers) peer.openChannel('lobby');
  const stream = await api.follow('lobby', ada);
  await api.untilMembers('lobby', 3);
  const { closed, welcomed } = api.socket(ada);
  await welcomed();
  const farewell = welcomed();

  const lingering = api.app.sealane.drain({ linger: 600_000 });
  for (const response of [api.call('GET', '/readyz'), api.offer(ada), api.events('lobby', ada)]) {
    expect(await refusalOf(response)).toMatchObject({ status: 503, code: 'ERR_DRAINING' });
  }
  expect((await api.call('GET', '/healthz')).status).toBe(200);
  expect(await api.socket(ada).closed).toBe('4503 ERR_DRAINING');
  expect((await (await api.connectOver('dtls-sctp')).closed).error?.message).toContain('DRAINING');
  const channel = peers[0].openChannel('echo');
  await channel.send('still served');
  expect(await channel.receive()).toBe('still served');

  await Promise.all([api.app.sealane.drain(), lingering]);
  for (const peer of peers) expect((await peer.closed).error).toBeUndefined();
  expect(await stream.next()).toMatchObject({ event: 'end', data: { code: 'ERR_DRAINING' } });
  expect(String((await farewell)[0])).toContain('ERR_DRAINING');
  await closed;
});

test('closing Fastify does not wait for an event stream', async () => {
  const app = Fastify();
  await app.register(sealane, open);
  const response = await fetch(`${await app.listen({ host, port: 0 })}/v1/rooms/a/events`);
  await app.close();
  expect(await response.text()).toContain('ERR_DRAINING');
});

test("OpenAPI describes every route, beside the application's own document", async () => {
  const app = createApp();
  await app.register(swagger, { openapi: { info: { title: 'mine', version: '1' } } });
  const withoutSchema: string[] = [];
  app.addHook('onRoute', ({ url, schema }) => void (schema || withoutSchema.push(url)));
  await app.register(sealane, { ...open, prefix: '/rtc' });
  app.get('/mine', async () => 'mine');

  const { openapi, paths } = (await app.inject('/rtc/v1/openapi.json')).json();
  expect(openapi).toBe('3.1.0');
  const operations = Object.entries<object>(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method} ${path.replace('/rtc', '')}`),
  );
  expect(operations.sort()).toEqual([
    'delete /v1/peers/{id}',
    'get /healthz',
    'get /metrics',
    'get /readyz',
    'get /v1/openapi.json',
    'get /v1/rooms/{room}/events',
    'get /v1/rooms/{room}/members',
    'get /v1/socket',
    'post /v1/peers',
    'post /v1/rooms/{room}/messages',
    'put /v1/peers/{id}/token',
  ]);
  expect(paths['/rtc/v1/rooms/{room}/messages'].post.responses[429].description).toContain(
    'ERR_RATE',
  );
  expect(new Set(withoutSchema)).toEqual(new Set(['/mine']));
  expect(app.swagger()).toMatchObject({ info: { title: 'mine' }, paths: { '/mine': {} } });
});

test("the application's own WebSocket server keeps every other upgrade", async () => {
  const api = await startApi({}, (app) => {
    new WebSocketServer({ server: app.server }).on('connection', (socket) => socket.send('mine'));
  });
  const theirs = new WebSocket(`${api.url.replace('http', 'ws')}/live`);
  onTestFinished(() => theirs.terminate());
  expect(String((await once(theirs, 'message'))[0])).toBe('mine');
  expect(String((await api.socket(ada).welcomed())[0])).toContain('welcome');
  expect(await refusalOf(api.call('GET', '/v1/socket'))).toMatchObject({ status: 426 });
});

test.each(['http', 'https'])(
  'over %s, an offer of h2c is passed over, and WebSockets work',
  async (scheme) => {
    const { cert, key, ca } = server;
    const app = Fastify({
      https: scheme === 'https' ? { cert, key } : null,
      forceCloseConnections: true,
    });
    onTestFinished(() => app.close());
    await app.register(sealane, open);
    app.post('/length', async ({ body }) => String(body).length);
    const url = await app.listen({ host, port: 0 });

    const headers = { connection: 'Upgrade', upgrade: 'h2c', 'content-type': 'text/plain' };
    const send = scheme === 'https' ? secureRequest : request;
    const post = send(`${url}/length`, { method: 'POST', headers, ca }).end('x'.repeat(200_000));
    expect(await text((await once(post, 'response'))[0])).toBe('200000');

    const socket = new WebSocket(`${url.replace('http', 'ws')}/v1/socket`, 'sealane.v1', { ca });
    expect(String((await once(socket, 'message'))[0])).toContain('welcome');
  },
);

test('the body of an offer of h2c with too many headers is not taken for a request', async () => {
  const { url, logs } = await startApi();
  const body = 'GET /readyz HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n';
  const head = `POST /none HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n`;
  const socket = connect(Number(new URL(url).port), host).on('error', () => {});
  socket.write(`${head}${'a: b\r\n'.repeat(2100)}Content-Length: ${body.length}\r\n\r\n${body}`);
  await new Promise((resolve) => socket.resume().once('close', resolve));
  expect(logs.map(({ req }) => req?.url)).not.toContain('/readyz');
});

const H2C = 'Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk';
const OUR_SOCKET =
  'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Protocol: sealane.v1';

test.each([
  ['comes with the headers', 'Content-Length: 5\r\n\r\nhello', ''],
  ['comes later', 'Content-Length: 5\r\n\r\nhe', 'llo'],
  ['is chunked', 'Transfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n', '3\r\nllo\r\n0\r\n\r\n'],
])('a POST that offers h2c is published when its body %s', async (_, first, rest) => {
  const api = await startApi(open);
  const stream = await api.follow('a');
  const socket = connect(Number(new URL(api.url).port), host);
  onTestFinished(() => void socket.destroy());
  const head = `POST /v1/rooms/a/messages HTTP/1.1\r\nHost: a\r\nContent-Type: text/plain\r\n${H2C}`;
  socket.write(`${head}\r\n${first}`);
  await expect.poll(() => api.logs.map(({ req }) => req?.method), PATIENCE).toContain('POST');
  socket.write(rest);
  expect(String((await once(socket, 'data'))[0])).toMatch(/^HTTP\/1.1 200 /);
  expect((await stream.next())?.data.data).toBe('hello');
});

test('a request for our WebSocket that has a body is refused', async () => {
  const { url } = await startApi(open);
  const socket = connect(Number(new URL(url).port), host);
  onTestFinished(() => void socket.destroy());
  socket.write(
    `GET /v1/socket HTTP/1.1\r\nHost: a\r\n${OUR_SOCKET}\r\nContent-Length: 5\r\n\r\nhe`,
  );
  expect(String((await once(socket, 'data'))[0])).toMatch(/^HTTP\/1.1 426 /);
});
