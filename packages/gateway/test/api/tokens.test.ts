import { createHmac, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { decodeGatewayFrame, encodeFrame } from '@sealane/envelope';
import { expect, onTestFinished, test } from 'vitest';
import { signToken } from '../../src/index.ts';
import { ALL, bearer, refusalOf, secret, startApi, tokenFor } from './support.ts';

const now = () => Math.floor(Date.now() / 1000);
const encode = (part: object) => Buffer.from(JSON.stringify(part)).toString('base64url');
const hmac = (key: string) => (input: Buffer) => createHmac('sha256', key).update(input).digest();
const signer = (key: KeyObject) => (input: Buffer) =>
  sign(key.asymmetricKeyType === 'ed25519' ? null : 'sha256', input, {
    key,
    dsaEncoding: 'ieee-p1363',
  });

/** Made without jose, which the gateway uses. */
function jwt(header: object, claims: object, signWith: (input: Buffer) => Buffer) {
  const input = `${encode(header)}.${encode({ sub: 'ada', exp: now() + 600, ...ALL, ...claims })}`;
  return `${input}.${signWith(Buffer.from(input)).toString('base64url')}`;
}

const hs256 = (claims = {}, key = secret) => jwt({ alg: 'HS256' }, claims, hmac(key));
const pemOf = (key: KeyObject) => key.export({ type: 'spki', format: 'pem' }) as string;
const jwkOf = (key: KeyObject) => key.export({ format: 'jwk' });
const p256 = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });
const [issuer, stranger] = [p256(), p256()];
const es256 = (pair = issuer, header = {}) =>
  jwt({ alg: 'ES256', ...header }, {}, signer(pair.privateKey));

type Api = Awaited<ReturnType<typeof startApi>>;

/** Sends one SDK request on a socket, and gives the code of its refusal. */
async function refusalInBand(api: Api, token: string, request: any) {
  const { socket, welcomed } = api.socket(token);
  await welcomed();
  socket.send(encodeFrame({ ...request, id: 1 }));
  const [frame] = await once(socket, 'message');
  return (decodeGatewayFrame(frame)!.header as any).code;
}

async function expectRefusedEverywhere(api: Api, good: string, bad: string, code: string) {
  const location = (await api.offer(good)).headers.get('location')!;
  for (const response of [
    await api.offer(bad),
    await api.call('DELETE', location, bad),
    await api.call('PUT', `${location}/token`, bad),
    await api.publish('lobby', bad, 'hello'),
    await api.publish('x'.repeat(200), bad, 'hello'),
    await api.events('lobby', bad),
    await api.members('lobby', bad),
  ]) {
    expect(response.headers.get('www-authenticate')).toBe('Bearer');
    expect(await refusalOf(response)).toMatchObject({ status: 401, code });
  }
  expect(await api.socket(bad).closed).toBe(`4401 ${code}`);
  expect(await refusalInBand(api, good, { type: 'refresh', token: bad })).toBe(code);

  const log = JSON.stringify(api.logs);
  expect(log).toContain(code);
  for (const part of [...good.split('.').slice(1), ...bad.split('.').slice(1), secret]) {
    if (part) expect(log).not.toContain(part);
  }
}

test.each([
  ['forged', () => hs256({}, 'another secret, also of 32 bytes'), 'INVALID'],
  [
    'altered',
    () => hs256().replace(/\..*\./, `.${hs256({ sub: 'eve' }).split('.')[1]}.`),
    'INVALID',
  ],
  ['expired', () => hs256({ exp: now() - 60 }), 'EXPIRED'],
  ['just expired', () => hs256({ exp: now() - 1 }), 'EXPIRED'],
  ['alg: none', () => jwt({ alg: 'none' }, {}, () => Buffer.alloc(0)), 'INVALID'],
  [
    'signed by a key that it carries',
    () => es256(stranger, { jwk: jwkOf(stranger.publicKey) }),
    'INVALID',
  ],
  ['without exp', () => hs256({ exp: undefined }), 'INVALID'],
  ['without sub', () => hs256({ sub: undefined }), 'INVALID'],
  ['not yet valid', () => hs256({ nbf: now() + 300 }), 'INVALID'],
  ['granting a string and no list', () => hs256({ publish: '*' }), 'INVALID'],
  ['no JWT', () => 'gibberish', 'INVALID'],
])('a token that is %s is refused on every way in, and never logged', async (_, make, code) => {
  await expectRefusedEverywhere(await startApi(), hs256(), make(), `ERR_TOKEN_${code}`);
});

test.each([
  ['publicKey', { publicKey: pemOf(issuer.publicKey) }],
  ['jwks', { jwks: { keys: [jwkOf(issuer.publicKey)] } }],
])('with %s, the public key is no HMAC secret (RFC 8725 §2.1)', async (_, options) => {
  const api = await startApi({ auth: { jwt: options } });
  const confused = hs256({}, pemOf(issuer.publicKey));
  for (const bad of [confused, es256(stranger), jwt({ alg: 'none' }, {}, () => Buffer.alloc(0))]) {
    await expectRefusedEverywhere(api, es256(), bad, 'ERR_TOKEN_INVALID');
  }
});

test('without a token there is no way in', async () => {
  const api = await startApi();
  for (const response of [
    api.offer(),
    api.publish('lobby', undefined, 'hello'),
    api.events('lobby'),
    api.members('lobby'),
    api.call('DELETE', '/v1/peers/any', undefined, { authorization: 'Basic YTpi' }),
  ]) {
    expect(await refusalOf(response)).toMatchObject({ status: 401, code: 'ERR_TOKEN_MISSING' });
  }
  expect(await api.socket().closed).toBe('4401 ERR_TOKEN_MISSING');
});

test('a token for another room is refused on every way in', async () => {
  const api = await startApi();
  const owner = await tokenFor('ada');
  const vault = await api.follow('vault', owner);
  const token = await tokenFor('eve', { publish: ['lobby'], subscribe: ['lobby'] });

  for (const response of [
    api.publish('vault', token, 'eve was here'),
    api.call('POST', '/v1/rooms/-/messages?room=vault', token, {}, 'eve was here'),
    api.events('vault', token),
    api.members('vault', token),
  ]) {
    expect(await refusalOf(response)).toMatchObject({ status: 403, code: 'ERR_FORBIDDEN' });
  }
  const join = { type: 'join', room: 'vault', history: true };
  expect(await refusalInBand(api, token, join)).toBe('ERR_FORBIDDEN');
  const channel = (await api.browse(token)).openChannel('vault');
  await channel.send('eve was here');
  expect(await channel.receive()).toBeUndefined();

  await api.publish('vault', owner, 'the first');
  expect((await vault.next())?.data.data).toBe('the first');
});

test('publishing and subscribing are separate rights', async () => {
  const api = await startApi();
  const reader = await tokenFor('reader', { publish: [] });
  const writer = await tokenFor('writer', { subscribe: [] });
  expect((await api.publish('lobby', reader, 'x')).status).toBe(403);
  expect((await api.members('lobby', reader)).status).toBe(200);
  expect((await api.publish('lobby', writer, 'x')).status).toBe(200);
  expect((await api.events('lobby', writer)).status).toBe(403);
});

test.each([
  ['RS256', () => generateKeyPairSync('rsa', { modulusLength: 2048 })],
  ['ES256', p256],
  ['EdDSA', () => generateKeyPairSync('ed25519')],
])('a public key verifies %s', async (alg, generate) => {
  const { publicKey, privateKey } = generate();
  const api = await startApi({ auth: { jwt: { publicKey: pemOf(publicKey) } } });
  expect((await api.members('lobby', jwt({ alg }, {}, signer(privateKey)))).status).toBe(200);
});

test('a public key may be in UTF-16, or have its line ends spelled out', async () => {
  const pem = pemOf(issuer.publicKey);
  for (const publicKey of [Buffer.from(`\ufeff${pem}`, 'utf16le'), pem.replaceAll('\n', '\\n')]) {
    const api = await startApi({ auth: { jwt: { publicKey } } });
    expect((await api.members('lobby', es256())).status).toBe(200);
  }
});

async function serveKeys(answer: (response: ServerResponse) => void) {
  const server = createServer((_request, response) => answer(response)).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/keys`;
}

test('a key set is fetched once, and its outage is a 503 that passes', async () => {
  const next = p256();
  let fetches = 0;
  const jwks = await serveKeys((response) => {
    if (++fetches === 1) response.writeHead(500).end();
    else response.end(JSON.stringify({ keys: [jwkOf(next.publicKey), jwkOf(issuer.publicKey)] }));
  });
  const api = await startApi({ auth: { jwt: { jwks } } });

  expect(await refusalOf(api.members('lobby', es256()))).toMatchObject({
    status: 503,
    code: 'ERR_AUTH_UNAVAILABLE',
  });
  expect((await api.members('lobby', es256())).status).toBe(200);
  expect((await api.members('lobby', es256(next))).status).toBe(200);
  expect(fetches).toBe(2);
});

test.each(['names its key', 'does not name its key'])(
  'a key that is newer than the last fetch is taken, when the token %s',
  async (how) => {
    const kid = (name: string) => (how === 'names its key' ? { kid: name } : {});
    const keys = [{ ...jwkOf(issuer.publicKey), ...kid('old') }];
    const fetches: number[] = [];
    const jwks = await serveKeys((response) => {
      fetches.push(performance.now());
      response.end(JSON.stringify({ keys }));
    });
    const api = await startApi({ auth: { jwt: { jwks } } });
    const statusOf = async (token: string) => (await api.members('lobby', token)).status;
    expect(await statusOf(es256(issuer, kid('old')))).toBe(200);
    const start = performance.now();
    expect(await statusOf(es256(stranger, kid('made up')))).toBe(401);

    // Made-up keys share the fetch that finds the new one, and cannot hurry it.
    const next = p256();
    keys.push({ ...jwkOf(next.publicKey), ...kid('new') });
    const strangers = Array.from({ length: 20 }, (_, index) => es256(stranger, kid(`${index}`)));
    const statuses = await Promise.all([es256(next, kid('new')), ...strangers].map(statusOf));
    expect(statuses).toEqual([200, ...strangers.map(() => 401)]);
    expect(fetches.length - 2).toBeLessThanOrEqual((fetches.at(-1)! - start) / 2900);
  },
);

test("a key set without an issuer or an audience takes no other application's token", async () => {
  const jwks = { keys: [jwkOf(issuer.publicKey)] };
  const meantFor = (aud: unknown) =>
    jwt({ alg: 'ES256' }, { aud, iss: 'us' }, signer(issuer.privateKey));
  const warnings = ({ logs }: Api) => logs.filter(({ level }) => level === 40);
  const api = await startApi({ auth: { jwt: { jwks } } });
  expect(warnings(api)).toMatchObject([{ msg: expect.stringContaining('auth.jwt.audience') }]);
  for (const aud of ['another tenant', ['a', 'b'], [], '']) {
    await expectRefusedEverywhere(api, es256(), meantFor(aud), 'ERR_TOKEN_INVALID');
  }
  const { message } = await refusalOf(api.offer(meantFor('chat')));
  expect(message).toContain('auth.jwt.audience');
  expect(api.logs).toContainEqual(
    expect.objectContaining({ msg: 'WebSocket refused', reason: message }),
  );

  const publicKey = pemOf(issuer.publicKey);
  for (const options of [{ jwks, audience: 'chat' }, { jwks, issuer: 'us' }, { publicKey }]) {
    const other = await startApi({ auth: { jwt: options } });
    expect((await other.members('lobby', meantFor('chat'))).status).toBe(200);
    expect(warnings(other)).toEqual([]);
  }
});

test('the issuer and the audience are checked when they are given', async () => {
  const api = await startApi({ auth: { jwt: { secret, issuer: 'us', audience: ['chat', 'b'] } } });
  const statusWith = async (more: object) =>
    (await api.members('lobby', await tokenFor('ada', more))).status;
  expect(await statusWith({ issuer: 'us', audience: 'chat' })).toBe(200);
  expect(await statusWith({ issuer: 'them', audience: 'chat' })).toBe(401);
  expect(await statusWith({ issuer: 'us', audience: 'mail' })).toBe(401);
  expect(await statusWith({})).toBe(401);
});

test('anonymous callers get the rights given, and a bad token is still refused', async () => {
  const api = await startApi({ auth: { jwt: { secret }, anonymous: { subscribe: ['news'] } } });
  expect((await api.members('news')).status).toBe(200);
  expect((await api.members('lobby')).status).toBe(403);
  expect((await api.publish('news', undefined, 'x')).status).toBe(403);
  expect((await api.members('news', 'gibberish')).status).toBe(401);
});

test('a WebSocket takes its token from a header too, and never echoes it', async () => {
  const api = await startApi();
  const { socket, welcomed } = api.socket(hs256());
  await welcomed();
  expect(socket.protocol).toBe('sealane.v1');
  await api.socket(undefined, bearer(hs256())).welcomed();
});

test('signToken makes a plain HS256 token, and refuses what would be a mistake', async () => {
  const token = await signToken({
    secret,
    sub: 'ada',
    publish: ['a'],
    claims: { sub: 'eve', x: 1 },
  });
  const [header, claims, signature] = token.split('.');
  expect(signature).toBe(hmac(secret)(Buffer.from(`${header}.${claims}`)).toString('base64url'));
  expect(JSON.parse(Buffer.from(claims, 'base64url').toString())).toMatchObject({
    sub: 'ada',
    publish: ['a'],
    subscribe: [],
    x: 1,
    exp: expect.closeTo(now() + 3600, -2),
  });
  await expect(signToken({ secret: 'short', sub: 'ada' })).rejects.toThrow('32 bytes');
  const claims48k = { secret, sub: 'ada', claims: { note: 'x'.repeat(48 * 1024) } };
  await expect(signToken(claims48k)).rejects.toThrow('a gateway takes 49152');
  await expect(signToken({ secret, sub: '' })).rejects.toThrow(/^sub: /);
  await expect(signToken({ secret, sub: 'ada', expiresIn: 60 })).rejects.toThrow('milliseconds');
});
