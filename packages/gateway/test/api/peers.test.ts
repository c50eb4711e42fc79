import { X509Certificate } from 'node:crypto';
import { issueCertificate } from '@sealane/runtime';
import { afterEach, expect, test, vi } from 'vitest';
import type { Credentials } from '../../src/index.ts';
import { authority, client, PATIENCE } from '../support.ts';
import { ALL, echo, refusalOf, secret, startApi, tokenFor } from './support.ts';

const MINUTE = 60_000;

afterEach(() => {
  vi.restoreAllMocks();
});

/** Its `id` route tells a peer the path at which it is deleted. */
function startWithRoutes(options = {}) {
  return startApi(options, (app) =>
    app
      .channel('echo', echo)
      .channel('feed', (channel) => channel.send('news'), { needs: ['subscribe'] })
      .channel('id', (channel, { peer }) => channel.send(`/v1/peers/${peer.id}`), { needs: [] })
      .channel(
        'whoami',
        async (channel, context) => {
          for await (const room of channel) {
            const { identity, claims, rights } = context;
            const may = [rights.mayPublish(`${room}`), rights.maySubscribe(`${room}`)];
            await channel.send(JSON.stringify({ identity, claims, may }));
          }
        },
        { needs: [] },
      ),
  );
}

async function ask(channel: any, message: string) {
  await channel.send(message);
  return channel.receive();
}

const whoami = async (peer: any, room: string) =>
  JSON.parse(await ask(peer.openChannel('whoami'), room));

test("a handler gets the token's identity, claims and rights, which follow a refresh", async () => {
  const api = await startWithRoutes();
  const peer = await api.browse(await tokenFor('ada', { publish: [], claims: { team: 'red' } }));
  const channel = peer.openChannel('whoami');
  expect(JSON.parse(await ask(channel, 'lobby'))).toMatchObject({
    identity: { kind: 'token', name: 'ada' },
    claims: { team: 'red', sub: 'ada' },
    may: [false, true],
  });

  const path = await peer.openChannel('id').receive();
  const token = await tokenFor('ada', { subscribe: [], claims: { team: 'blue' } });
  expect((await api.call('PUT', `${path}/token`, token)).status).toBe(204);
  expect(JSON.parse(await ask(channel, 'lobby'))).toMatchObject({
    claims: { team: 'blue' },
    may: [true, false],
  });
});

test('a route needs both rights on its label unless it asks for less', async () => {
  const api = await startWithRoutes();
  const peer = await api.browse(await tokenFor('ada', { publish: [] }));
  expect(await ask(peer.openChannel('echo'), 'hello')).toBeUndefined();
  expect(await peer.openChannel('feed').receive()).toBe('news');
  expect(await api.refusals('ERR_FORBIDDEN')).toBe(1);
  const { value: refusals } = await peer.channels().next();
  expect(JSON.parse(await refusals.receive())).toMatchObject({
    label: 'echo',
    code: 'ERR_FORBIDDEN',
  });
});

test('a refresh that takes rights away closes the channels that needed them', async () => {
  const api = await startWithRoutes();
  const peer = await api.browse(await tokenFor('ada'));
  const [route, room, kept] = ['echo', 'lobby', 'kept'].map((label) => peer.openChannel(label));
  expect(await ask(route, 'hello')).toBe('hello');
  await api.untilMembers('lobby', 1);
  const path = await peer.openChannel('id').receive();

  await api.call(
    'PUT',
    `${path}/token`,
    await tokenFor('ada', { publish: [], subscribe: ['kept'] }),
  );
  await Promise.all([route.closed, room.closed]);
  await api.publish('kept', await tokenFor('bob'), 'still here');
  expect(await kept.receive()).toBe('still here');
});

test('expiry ends a peer, an event stream and a WebSocket, but not a peer that refreshed', async () => {
  const api = await startWithRoutes();
  // The clock stands just short of the expiry, so that a slow machine cannot reach it early.
  const token = await tokenFor('ada', { expiresIn: MINUTE });
  const { exp } = JSON.parse(Buffer.from(token.split('.')[1], 'base64url').toString());
  const clock = vi.spyOn(Date, 'now').mockReturnValue(exp * 1000 - 50);

  const [lapsed, refreshed] = [await api.browse(token), await api.browse(token)];
  const stream = await api.follow('lobby', token);
  const { closed, welcomed } = api.socket(token);
  await welcomed();
  const path = await refreshed.openChannel('id').receive();
  expect((await api.call('PUT', `${path}/token`, await tokenFor('ada'))).status).toBe(204);

  clock.mockReturnValue(exp * 1000);
  await lapsed.closed;
  expect(await stream.next()).toMatchObject({ event: 'end', data: { code: 'ERR_TOKEN_EXPIRED' } });
  expect(await stream.next()).toBeUndefined();
  expect(await closed).toBe('4401 ERR_TOKEN_EXPIRED');
  expect(await ask(refreshed.openChannel('echo'), 'alive')).toBe('alive');
  expect(await api.metric('sealane_cutoffs_total{code="ERR_TOKEN_EXPIRED"}')).toBe(3);
});

test('a token that lasts longer than a timer can wait does not end its peer', async () => {
  const api = await startWithRoutes();
  const peer = await api.browse(await tokenFor('ada', { expiresIn: 2 ** 33 }));
  expect(await ask(peer.openChannel('echo'), 'alive')).toBe('alive');
});

test('only its owner can delete or refresh a peer', async () => {
  const api = await startApi({ auth: { jwt: { secret }, anonymous: true } });
  const owner = await tokenFor('anonymous');
  const location = (await api.offer(owner)).headers.get('location')!;
  for (const other of [await tokenFor('eve'), undefined]) {
    for (const response of [
      api.call('DELETE', location, other),
      api.call('PUT', `${location}/token`, other),
    ]) {
      expect(await refusalOf(response)).toMatchObject({ status: 403, code: 'ERR_FORBIDDEN' });
    }
  }
  const elsewhere = location.replace(/[^/]+\./, 'no-such-node.');
  expect((await api.call('DELETE', elsewhere, owner)).status).toBe(404);
  expect((await api.call('DELETE', location, owner)).status).toBe(204);
  expect((await api.call('PUT', `${location}/token`, owner)).status).toBe(404);
});

test('a certificate has the rights of every rule that fits it, and none by default', async () => {
  const certificates = [
    { name: 'ALICE.example', publish: ['lobby'] },
    { name: '*.example', subscribe: ['lobby'] },
  ];
  const api = await startWithRoutes({ auth: { certificates } });
  const connectAs = async (name: string) =>
    api.connectOver('dtls-sctp', await issueCertificate(authority, { names: [name] }));

  expect(await whoami(await connectAs('alice.example'), 'lobby')).toEqual({
    identity: { kind: 'certificate', name: 'alice.example' },
    claims: {},
    may: [true, true],
  });
  expect((await whoami(await connectAs('bob.example'), 'lobby')).may).toEqual([false, true]);
  const stranger = await connectAs('a.b.example');
  expect((await whoami(stranger, 'lobby')).may).toEqual([false, false]);
  expect(await stranger.openChannel('lobby').receive()).toBeUndefined();
  expect(await ask(stranger.openChannel('echo'), 'hello')).toBeUndefined();
  expect((await api.members('lobby', await tokenFor('ada'))).status).toBe(401);
});

test('rights are judged again when a rekey brings another certificate', async () => {
  const fingerprint = new X509Certificate(client.cert).fingerprint256.toLowerCase();
  const api = await startWithRoutes({ auth: { certificates: [{ fingerprint, ...ALL }] } });
  const peer = await api.connectOver('dtls-sctp');
  const channel = peer.openChannel('echo');
  expect(await ask(channel, 'hello')).toBe('hello');
  await peer.rekey();
  expect(await ask(channel, 'again')).toBe('again');

  peer.updateCertificates(await issueCertificate(authority, { names: ['alice.example'] }));
  await peer.rekey();
  await channel.closed;
  expect((await whoami(peer, 'lobby')).may).toEqual([false, false]);
});

test('one hook judges tokens, requests and certificates', async () => {
  const { fingerprint256 } = new X509Certificate(client.cert);
  async function authenticate({ token, request, certificate }: Credentials) {
    if (certificate?.fingerprint === fingerprint256) return { name: 'service', ...ALL };
    if (token === 'opaque') return { name: 'ada', subscribe: ['lobby'], claims: { level: 3 } };
    return request?.headers.cookie === 'session=1' ? { name: 'bob', ...ALL } : undefined;
  }
  const api = await startWithRoutes({ auth: { authenticate } });

  expect(await whoami(await api.browse('opaque'), 'lobby')).toEqual({
    identity: { kind: 'token', name: 'ada' },
    claims: { level: 3 },
    may: [false, true],
  });
  expect((await api.publish('lobby', undefined, 'x', { cookie: 'session=1' })).status).toBe(200);
  expect((await refusalOf(api.members('lobby'))).code).toBe('ERR_TOKEN_MISSING');
  expect((await refusalOf(api.members('lobby', 'other'))).code).toBe('ERR_TOKEN_INVALID');

  const service = await api.connectOver('dtls-sctp');
  expect((await whoami(service, 'lobby')).identity.name).toBe('service');
  const another = await issueCertificate(authority, { names: ['alice.example'] });
  service.updateCertificates(another);
  service.rekey().catch(() => {});
  for (const peer of [service, await api.connectOver('dtls-sctp', another)]) {
    expect((await peer.closed).error?.message).toContain('ERR_FORBIDDEN');
  }
});

test('a hook that fails lets nobody in, and the token stays out of the log', async () => {
  function authenticate({ token }: Credentials): any {
    if (token === 'careless') return { name: 'ada', publish: '*' };
    throw new Error(`no row for ${token}`);
  }
  const api = await startApi({ auth: { authenticate } });
  for (const token of ['hunter2', 'careless']) {
    expect(await refusalOf(api.members('lobby', token))).toMatchObject({
      status: 503,
      code: 'ERR_AUTH_UNAVAILABLE',
    });
  }
  const log = () => JSON.stringify(api.logs);
  await expect.poll(log, PATIENCE).toMatch(/no row for \[token\].*grant's publish/);
  expect(log()).not.toContain('hunter2');
});
