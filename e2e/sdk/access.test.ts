import { SignJWT, UnsecuredJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { ALL, secret, tokenFor } from '../../packages/gateway/test/api/support.ts';
import { openSite, TRANSPORTS } from './support.ts';

const claims = { sub: 'ada', ...ALL };

async function withAlteredClaims() {
  const [header, , signature] = (await tokenFor('eve')).split('.');
  return [header, (await tokenFor('ada')).split('.')[1], signature].join('.');
}

const BAD_TOKENS = {
  'signed with another secret': [await tokenFor('ada', { secret: 'x'.repeat(32) }), 'INVALID'],
  'with altered claims': [await withAlteredClaims(), 'INVALID'],
  'with alg: none': [new UnsecuredJWT(claims).setExpirationTime('1h').encode(), 'INVALID'],
  'that has expired': [
    await new SignJWT(claims)
      .setProtectedHeader({ alg: 'HS256' })
      .setExpirationTime('1 minute ago')
      .sign(Buffer.from(secret)),
    'EXPIRED',
  ],
  'that is absent': [undefined, 'MISSING'],
} as const;

/** Runs in the page. The peer that it tries to refresh and delete belongs to ada. */
async function tryEveryWayIn(token?: string) {
  const owner = await openStock('lobby', await fetchToken('ada'));
  const witness = await enter('witness', { transport: 'websocket' });
  await witness.room.send('secret');
  const heard = [];

  async function overSdk(transport) {
    const member = begin('', { transport, token, join: { history: true } });
    const outcome = await outcomeOf(member.room.ready.then(() => member.room.send(transport)));
    heard.push(...member.data());
    return outcome;
  }
  async function overStockChannel() {
    const stock = await openStock('lobby', token);
    const isIn = () => witness.seen.join.some(({ transport }) => transport === 'webrtc');
    await until(() => stock.refusals.length > 0 || isIn());
    if (stock.refusals.length > 0) throw { code: stock.refusals[0] };
  }
  async function overHttp(method, path, body?) {
    const response = await call(method, path, token, { body });
    if (!response.ok) return (await response.json()).code;
    await response.body?.cancel();
    return 'ok';
  }

  await until(() => witness.room.members.length === 2);
  witness.seen.join.length = 0;
  const ways = {
    stock: await outcomeOf(overStockChannel()),
    webrtc: await overSdk('webrtc'),
    websocket: await overSdk('websocket'),
    publish: await overHttp('POST', '/v1/rooms/lobby/messages', 'http'),
    events: await overHttp('GET', '/v1/rooms/lobby/events'),
    members: await overHttp('GET', '/v1/rooms/lobby/members'),
    refresh: await overHttp('PUT', `${owner.location}/token`),
    delete: await overHttp('DELETE', owner.location),
  };
  await witness.room.send('end');
  await until(() => witness.data().includes('end'));
  return { ways, hasHeard: heard.length > 0, published: witness.data().slice(1, -1) };
}

function everyWay(outcome: string) {
  const ways = 'stock webrtc websocket publish events members refresh delete'.split(' ');
  return Object.fromEntries(ways.map((way) => [way, outcome]));
}

test('a good token opens every way in', async (context) => {
  const { page } = await openSite(context);
  expect(await page.evaluate(tryEveryWayIn, await tokenFor('ada'))).toEqual({
    ways: everyWay('ok'),
    hasHeard: true,
    published: ['webrtc', 'websocket', 'http'],
  });
});

test.for(Object.entries(BAD_TOKENS))(
  'a token %s is refused on every way in',
  async ([, [token, code]], context) => {
    const { page } = await openSite(context);
    expect(await page.evaluate(tryEveryWayIn, token)).toEqual({
      ways: everyWay(`ERR_TOKEN_${code}`),
      hasHeard: false,
      published: [],
    });
  },
);

test("a token for another room is refused on every way in, and at another's peer", async (context) => {
  const { page } = await openSite(context);
  const token = await tokenFor('eve', { publish: ['lobby/*'], subscribe: ['Lobby'] });
  expect(await page.evaluate(tryEveryWayIn, token)).toEqual({
    ways: everyWay('ERR_FORBIDDEN'),
    hasHeard: false,
    published: [],
  });
});

test('on both transports, expiry ends a connection unless a good token has refreshed it', async (context) => {
  const { page } = await openSite(context);
  async function outliveTokens(transport, unsigned) {
    const brief = { expiresIn: 5000 };
    const renewed = await enter('bo', { transport, rights: brief });
    const fixed = await enter('cy', { transport, token: await fetchToken('cy', brief) });
    const tokens = [await fetchToken('ada', brief)];
    const forger = await enter('', { transport, token: () => tokens.pop() ?? unsigned });
    const warnings = new Set();
    forger.client.on('warning', ({ code }) => warnings.add(code));
    await until(() => fixed.client.state === 'closed' && forger.client.state === 'closed');
    await renewed.room.send('still here');
    return [renewed.states(), fixed.states(), forger.states(), [...warnings]];
  }

  const [unsigned] = BAD_TOKENS['with alg: none'];
  const results = await Promise.all(
    TRANSPORTS.map((transport) => page.evaluate(outliveTokens, transport, unsigned)),
  );
  const expected = [
    ['connected'],
    ['connected', 'closed ERR_TOKEN_EXPIRED'],
    ['connected', 'reconnecting ERR_TOKEN_EXPIRED', 'closed ERR_TOKEN_INVALID'],
    ['ERR_TOKEN_INVALID'],
  ];
  expect(results).toEqual([expected, expected]);
});

describe.for(TRANSPORTS)('over %s', (transport) => {
  test('a listener may not send, and size, rate and rooms are refused by name', async (context) => {
    const limits = { maxMessageSize: 100_000, messagesPerSecond: 20, maxChannels: 3 };
    const { page } = await openSite(context, { limits });
    const result = await page.evaluate(async (transport) => {
      const listener = await enter('bo', { transport, rights: { publish: [] } });
      const { client, room } = await enter('ada', { transport });
      const refusals = {
        right: await outcomeOf(listener.room.send('unheard')),
        size: await outcomeOf(room.send(new Uint8Array(100_001))),
        rooms: await Promise.all(['b', 'c', 'd'].map((name) => outcomeOf(client.join(name).ready))),
      };
      const burst = await Promise.all(
        Array.from({ length: 100 }, (_, n) => outcomeOf(room.send(n))),
      );
      await until(async () => (await outcomeOf(room.send('end'))) === 'ok');
      await until(() => listener.data().includes('end'));
      return { refusals, burst, heard: listener.data().slice(0, -1) };
    }, transport);

    expect(result.refusals).toEqual({
      right: 'ERR_FORBIDDEN',
      size: 'ERR_MESSAGE_TOO_LARGE',
      rooms: ['ok', 'ok', 'ERR_TOO_MANY_ROOMS'],
    });
    expect(new Set(result.burst)).toEqual(new Set(['ok', 'ERR_RATE_LIMITED']));
    expect(result.heard).toEqual(result.burst.flatMap((code, n) => (code === 'ok' ? [n] : [])));
  });

  test.for([
    ['maxPeersPerIdentity', 'ERR_TOO_MANY_PEERS_FOR_IDENTITY'],
    ['maxPeersPerAddress', 'ERR_TOO_MANY_PEERS_FROM_ADDRESS'],
  ])(
    'a client beyond %s is told so, and gets in when a place is free',
    async ([limit, code], context) => {
      const { page } = await openSite(context, { limits: { [limit]: 1 } });
      const states = await page.evaluate(async (transport) => {
        const first = await enter('ada', { transport });
        const second = begin('ada', { transport });
        await until(() => second.states().length);
        first.client.close();
        await second.room.ready;
        return [...new Set(second.states())];
      }, transport);
      expect(states).toEqual([`connecting ${code}`, 'connected']);
    },
  );
});

test('a handshake beyond maxPendingPeers is refused by name', async (context) => {
  const { page, api } = await openSite(context, { limits: { maxPendingPeers: 1 } });
  expect((await api.offer(await tokenFor('bo'))).status).toBe(201);
  const state = await page.evaluate(() => {
    const ada = begin('ada', { transport: 'webrtc' });
    return until(() => ada.states()[0]);
  });
  expect(state).toBe('connecting ERR_TOO_MANY_PENDING_PEERS');
});

test('a page of an origin that is not listed gets nowhere with a good token', async (context) => {
  const { page, api } = await openSite(context, { origins: ['https://app.example'] });
  const result = await page.evaluate(async () => {
    const members = ['webrtc', 'websocket'].map((transport) => begin('ada', { transport }));
    await until(() => members.every((member) => member.states().length));
    return {
      states: members.map((member) => member.states()[0]),
      http: await outcomeOf(call('POST', '/v1/rooms/lobby/messages', await fetchToken('ada'))),
    };
  });
  // A browser hides the reason from such a page, so the gateway's count has to show it.
  expect(result).toEqual({
    states: ['connecting ERR_UNREACHABLE', 'connecting ERR_UNREACHABLE'],
    http: 'TypeError',
  });
  expect(await api.refusals('ERR_ORIGIN_REFUSED')).toBeGreaterThanOrEqual(3);
});
