import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { decodeJwt } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { temporaryFolder } from '../support/folders.ts';
import { startNats } from '../support/nats.ts';
import {
  ALL_ROOMS,
  bearer,
  browse,
  call,
  clientOf,
  dial,
  environment,
  first,
  membersOf,
  offer,
  PATIENCE,
  SECRET,
  serve,
} from './serve-support.ts';
import { LOCAL, makeCertificates, oneLine, run, startDemo } from './support.ts';

const ANONYMOUS = { auth: { anonymous: true } };

test('serve refuses to start with no authentication, and token with no key', async () => {
  const options = { env: environment(), cwd: temporaryFolder() };
  expect(await run(['serve', ...LOCAL], '', options)).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(oneLine('SEALANE_JWT_SECRET.*--allow-anonymous')),
  });
  expect(await run(['token', '--sub', 'ada'], '', options)).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(oneLine('SEALANE_JWT_SECRET.*--private-key')),
  });
});

test('a printed token opens its rooms alone, and no secret reaches the log', async () => {
  const env = { SEALANE_JWT_SECRET: SECRET, SEALANE_METRICS_TOKEN: 'for-prometheus' };
  const rights = ['--publish', 'team/*', '--publish', 'lobby', '--subscribe', 'news'];
  const [gateway, printed] = await Promise.all([
    serve(
      { log: { level: 'debug' }, limits: { maxMessageSize: '1KiB' } },
      { env, flags: ['--http-trusted-proxies', '127.0.0.1', '--http-prefix', '/live'] },
    ),
    run(['token', '--sub', 'ada', ...rights, '--expires-in', '10m'], '', { env: environment(env) }),
  ]);
  expect(printed).toEqual({ code: 0, stdout: expect.stringMatching(/^[\w.-]+\n$/), stderr: '' });
  const token = printed.stdout.trim();
  const { exp, iat, sub } = decodeJwt(token);
  expect([sub, Math.round((exp! - iat!) / 60)]).toEqual(['ada', 10]);

  const headers = { authorization: `Bearer ${token}`, 'x-forwarded-for': '198.51.100.9' };
  const statusOf = async (path: string, ...rest: [object?, string?]) =>
    (await call(gateway.url + path, ...rest)).status;
  expect(await statusOf('v1/rooms/lobby/messages', headers, 'hi')).toBeLessThan(300);
  expect(await statusOf('v1/rooms/lobby/messages', headers, 'x'.repeat(1025))).toBe(413);
  expect(await statusOf('v1/rooms/news/messages', headers, 'hi')).toBe(403);
  expect(await statusOf('v1/rooms/news/members', headers)).toBe(200);
  expect(await statusOf(`v1/rooms/news/members?token=${token}`)).toBe(401);
  expect(await statusOf(`nowhere/${token}`)).toBe(404);
  expect(await statusOf('metrics', headers)).toBe(401);
  expect(await statusOf('metrics', { authorization: 'Bearer for-prometheus' })).toBe(200);

  gateway.child.kill('SIGTERM');
  const { code, stdout, stderr } = await gateway.exited;
  expect(code).toBe(0);
  expect(gateway.logs().map(({ req }) => req)).toContainEqual({
    method: 'POST',
    route: '/live/v1/rooms/:room/messages',
    remoteAddress: '198.51.100.9',
  });
  for (const secret of [SECRET, 'for-prometheus', token.split('.')[2]]) {
    expect(stdout + stderr).not.toContain(secret);
  }
});

test.each(['publicKeyFile', 'jwksFile'])(
  'a token from a private key passes auth.jwt.%s, with the issuer of the same file',
  async (key) => {
    const folder = temporaryFolder();
    const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const keys = [{ ...publicKey.export({ format: 'jwk' }), kid: 'one' }];
    writeFileSync(join(folder, 'jwksFile'), JSON.stringify({ keys }));
    writeFileSync(join(folder, 'publicKeyFile'), publicKey.export({ type: 'spki', format: 'pem' }));
    writeFileSync(join(folder, 'private'), privateKey.export({ type: 'pkcs8', format: 'pem' }));
    const auth = { jwt: { [key]: key, issuer: 'https://login.example', audience: 'chat' } };
    const { url } = await serve({ auth, sctp: { enabled: false } }, { folder });

    const flags = '--sub ada --subscribe * --private-key private --key-id one -c sealane.json';
    const { stdout } = await run(['token', ...flags.split(' ')], '', { cwd: folder });
    expect(await membersOf(url, 'lobby', { authorization: `Bearer ${stdout.trim()}` })).toEqual([]);
    expect((await call(`${url}v1/rooms/lobby/members`, await bearer())).status).toBe(401);
  },
);

test("the demo signs a visitor's name, and takes no other gateway's tokens", async () => {
  const { url } = await startDemo();
  const ask = (name: string, type = 'application/json') =>
    call(`${url}demo/token`, { 'content-type': type }, JSON.stringify({ name }));
  const { token } = (await (await ask('Zoë')).json()) as { token: string };
  const headers = { authorization: `Bearer ${token}` };
  (await browse(url, headers)).openChannel('lobby');
  await expect.poll(() => membersOf(url, 'lobby'), PATIENCE).toMatchObject([{ name: 'Zoë' }]);
  expect((await ask('')).status).toBe(400);
  expect((await ask('from a form', 'text/plain')).status).toBe(400);
  expect((await offer(url, await bearer())).status).toBe(401);
});

test('an RFC 6083 peer reaches a room by its certificate and a bare-message rule, in a capture', async () => {
  const gateway = await serve({
    auth: { jwt: { secret: SECRET }, certificates: [{ name: 'client', ...ALL_ROOMS }] },
    sctp: { rfc6083: 'only', innerPort: 3868 },
    bareMessages: [{ label: 'diameter', ppid: 47, as: 'text' }],
    pcap: 'trace.pcap',
  });
  const headers = await bearer();
  const channel = (await browse(gateway.url, headers)).openChannel('diameter');
  await expect.poll(() => membersOf(gateway.url, 'diameter', headers), PATIENCE).toHaveLength(1);
  const options = { ...clientOf(gateway.state), rfc6083: 'only', sctpPort: 3868 } as const;
  const peer = await dial(gateway.sctpPorts[0], options);
  await peer.send('capabilities', { ppid: 47 });
  expect(await first(channel)).toBe('capabilities');

  gateway.child.kill('SIGTERM');
  expect((await gateway.exited).code).toBe(0);
  expect(readFileSync(join(gateway.folder, 'trace.pcap')).includes('capabilities')).toBe(true);
  expect(gateway.text('stderr')).toContain('holds decrypted');
});

test('chat fails with the reason where its certificate may not join, or may not publish', async () => {
  const { sctpPorts, state } = await serve({
    auth: { certificates: [{ name: 'client', subscribe: 'news' }] },
  });
  const flags = ['--gateway', `127.0.0.1:${sctpPorts[0]}`, '--state-dir', state];
  for (const room of ['lobby', 'news']) {
    const { code, stderr } = await run(['chat', room, ...flags], 'hello\n');
    expect(stderr).toMatch(new RegExp(`closed ${room}: .*ERR_FORBIDDEN`));
    expect(code).toBe(1);
  }
});

test('SIGHUP takes up new certificates for DTLS and HTTPS, and keeps the old after a bad file', async () => {
  const [old, renewed] = await Promise.all([makeCertificates(), makeCertificates()]);
  const folder = temporaryFolder();
  const install = (from: string, names = ['server.pem', 'server.key', 'ca.pem']) => {
    for (const name of names) copyFileSync(join(from, name), join(folder, name));
  };
  install(old.folder);
  const pair = { certFile: 'server.pem', keyFile: 'server.key' };
  const config = { ...ANONYMOUS, https: pair, sctp: { ...pair, caFile: 'ca.pem' } };
  const gateway = await serve(config, { folder });

  async function expectServing({ folder }: typeof old) {
    const client = clientOf(folder);
    const expected = new X509Certificate(readFileSync(join(folder, 'server.pem'))).fingerprint256;
    const port = Number(new URL(gateway.url).port);
    const socket = connectTls({ host: '127.0.0.1', port, ca: client.ca });
    await once(socket, 'secureConnect');
    expect(socket.getPeerCertificate().fingerprint256).toBe(expected);
    socket.destroy();
    const channel = (await dial(gateway.sctpPorts[0], client)).openChannel('lobby');
    expect(await channel.opened).toBe(true);
    return channel;
  }
  async function reload(outcome: string) {
    gateway.child.kill('SIGHUP');
    const lines = () => gateway.logs().filter(({ msg }) => msg === outcome);
    await expect.poll(lines, PATIENCE).toMatchObject([{ listener: 'sctp' }, { listener: 'https' }]);
    return lines();
  }

  const earlier = await expectServing(old);
  install(renewed.folder, ['server.pem']);
  for (const { reason } of await reload('keeping the old certificates')) {
    expect(reason).toMatch(/key/);
  }
  await expectServing(old);

  install(renewed.folder);
  await reload('certificates reloaded');
  await (await expectServing(renewed)).send('still here');
  expect(await first(earlier)).toBe('still here');
});

test('SIGTERM fails /readyz, lets members linger, and ends once they have left', async () => {
  const { url, child, exited } = await serve({ ...ANONYMOUS, shutdown: { linger: '1h' } });
  const peer = await browse(url);
  const [sender, receiver] = [peer.openChannel('lobby'), peer.openChannel('lobby')];
  await expect.poll(() => membersOf(url, 'lobby'), PATIENCE).toHaveLength(2);
  child.kill('SIGTERM');
  await expect.poll(async () => (await call(`${url}readyz`)).status, PATIENCE).toBe(503);
  expect((await offer(url)).status).toBe(503);
  await sender.send('last words');
  expect(await first(receiver)).toBe('last words');
  await peer.close();
  expect((await exited).code).toBe(0);
});

test('a drain that NATS holds up ends at shutdown.timeout, and says so', async (context) => {
  const nats = await startNats(context);
  const gateway = await serve(
    { ...ANONYMOUS, shutdown: { timeout: '100ms' } },
    { flags: ['--nats', nats.url] },
  );
  nats.pause();
  gateway.child.kill('SIGTERM');
  expect((await gateway.exited).code).toBe(1);
  expect(gateway.logs().at(-1).msg).toContain('shutdown.timeout');
});

test('NATS is reached over TLS, with a client certificate and a password from a file', async (context) => {
  const { folder } = await makeCertificates();
  const nats = await startNats(context, {
    config: `authorization { user: gateway, password: "0042" }
      tls { cert_file: "${folder}/server.pem", key_file: "${folder}/server.key"
            ca_file: "${folder}/ca.pem", verify: true }`,
  });
  writeFileSync(join(folder, 'password'), '0042\r\n');
  const tls = { caFile: 'ca.pem', certFile: 'client.pem', keyFile: 'client.key' };
  const login = { servers: nats.url, user: 'gateway', passwordFile: 'password', tls };
  const { url } = await serve({ ...ANONYMOUS, nats: login }, { folder });
  expect((await call(`${url}readyz`)).status).toBe(200);

  const env = environment({ SEALANE_NATS_PASSWORD: 'not-this-one' });
  const { code, stderr } = await run(['serve', '-c', join(folder, 'sealane.json'), ...LOCAL], '', {
    env,
  });
  expect(stderr).toMatch(oneLine('refused.*nats.password \\(from SEALANE_NATS_PASSWORD\\)'));
  expect(stderr).not.toContain('not-this-one');
  expect(code).toBe(1);
});

test('scenario 11: 200 clients share the announced port of a forwarder, and fail clearly without it', async () => {
  const sockets: Socket[] = [];
  // Registered first, and so run last, when the clients have gone.
  onTestFinished(() => {
    for (const socket of sockets) socket.close();
  });
  async function bind() {
    const socket = createSocket('udp4').bind(0, '127.0.0.1');
    sockets.push(socket);
    await once(socket, 'listening');
    return socket;
  }
  const outside = await bind();
  const announced = `127.0.0.1:${outside.address().port}`;
  const gateway = await serve(ANONYMOUS, { flags: ['--announce', announced] });
  const mappings = new Map<number, Promise<Socket>>();
  async function map(port: number) {
    const inside = await bind();
    return inside.on('message', (packet) => outside.send(packet, port, '127.0.0.1'));
  }
  outside.on('message', async (packet, { port }) => {
    if (!mappings.has(port)) mappings.set(port, map(port));
    (await mappings.get(port))?.send(packet, gateway.webrtcPorts[0], '127.0.0.1');
  });

  expect((await offer(gateway.url)).announced).toEqual([announced]);
  for (let batch = 0; batch < 10; batch++) {
    await Promise.all(Array.from({ length: 20 }, () => browse(gateway.url)));
  }
  expect(mappings.size).toBeGreaterThanOrEqual(200);

  outside.removeAllListeners('message');
  await expect(browse(gateway.url, {}, 1500)).rejects.toThrow(/UDP may be blocked.*announces/);
});
