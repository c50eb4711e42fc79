// The SDK against a real gateway, through node-datachannel and ws.

import { randomBytes } from 'node:crypto';
import { type ClientOptions, connect } from '@sealane/client';
import { RTCPeerConnection } from 'node-datachannel/polyfill';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { startRelay } from '../../../../e2e/support/sockets.ts';
import { type GatewayOptions, signToken } from '../../src/index.ts';
import { PATIENCE, startGateway } from '../support.ts';
import { codeOf, KIB } from './world.ts';

const secret = randomBytes(32);
const ALL = { publish: ['*'], subscribe: ['*'] };
const tokenFor = (sub: string, more = {}) => signToken({ secret, sub, ...ALL, ...more });

async function start(options: Partial<GatewayOptions> = {}) {
  const auth = { jwt: { secret }, certificates: [{ name: '*', ...ALL }] };
  const gateway = await startGateway({ auth, ...options });
  function join(sub: string, more: ClientOptions) {
    const client = connect(gateway.url, {
      token: () => tokenFor(sub),
      RTCPeerConnection,
      WebSocket,
      rtcConfiguration: { iceServers: [], bindAddress: '127.0.0.1' },
      fallbackAfter: 20_000,
      pingInterval: 10_000,
      ...more,
    });
    onTestFinished(() => client.close());
    const room = client.join<any>('lobby');
    const [messages, errors]: any[][] = [[], []];
    room.on('message', (message) => messages.push(message));
    client.on('state', ({ error }) => error && errors.push(error.code));
    return { client, room, messages, errors };
  }
  return { ...gateway, join };
}

/** Stands between one peer connection at a time and the gateway, and drops what it is told to. */
async function startUdpFilter() {
  let gatewayPort = 0;
  const port = await startRelay(
    () => gatewayPort,
    (packet, send) => filter.drops(packet) || send(),
  );
  const filter = {
    drops: (_packet: Buffer): boolean => false,
    RTCPeerConnection: class extends RTCPeerConnection {
      override setRemoteDescription({ sdp }: any) {
        gatewayPort = Number(/ (\d+) typ host/.exec(sdp)![1]);
        const own = sdp.replace(/ \d+ typ host/g, ` ${port} typ host`);
        return super.setRemoteDescription({ type: 'answer', sdp: own });
      }
    },
  };
  return filter;
}

describe.each(['webrtc', 'websocket'] as const)('over %s', (transport) => {
  test('SDK members, a service and HTTP share a room', async () => {
    const { join, connectOver, url } = await start({ prefix: '/api' });
    const [alice, bob] = [join('alice', { transport }), join('bob', { transport })];
    await Promise.all([alice.room.ready, bob.room.ready]);
    const service = (await connectOver('dtls-sctp')).openChannel('lobby');
    await expect
      .poll(() => bob.room.members.map((each) => `${each.name} ${each.transport}`).sort(), PATIENCE)
      .toEqual([`alice ${transport}`, 'alice.example dtls-sctp', `bob ${transport}`]);

    // Larger than one message of a data channel may be.
    const large = randomBytes(3000 * KIB);
    await alice.room.send(large);
    expect(large.equals((await service.receive()) as Uint8Array)).toBe(true);
    await service.send('from the service');
    await expect.poll(() => bob.messages.length, PATIENCE).toBe(2);
    await fetch(`${url}/v1/rooms/lobby/messages`, {
      method: 'POST',
      headers: {
        authorization: `Bearer ${await tokenFor('cron')}`,
        'content-type': 'application/json',
      },
      body: '{"tick":1}',
    });
    await expect.poll(() => bob.messages.length, PATIENCE).toBe(3);
    expect(large.equals(bob.messages[0].data)).toBe(true);
    expect(bob.messages.slice(1)).toMatchObject([
      { data: 'from the service', sender: { name: 'alice.example' } },
      { data: { tick: 1 }, sender: { name: 'cron', transport: 'http' } },
    ]);
    expect(bob.client).toMatchObject({ name: 'bob', transport, state: 'connected' });
    expect(bob.client.roundTripTime).toBeGreaterThan(0);
  });

  test('a file arrives whole', async () => {
    const { join } = await start();
    const [alice, bob] = [join('alice', { transport }), join('bob', { transport })];
    const bytes = randomBytes(4000 * KIB);
    const blob = new Promise<Blob>((resolve) =>
      bob.room.on('file', (file) => resolve(file.blob())),
    );
    await bob.room.ready;
    await alice.room.sendFile(new Blob([bytes]), { wait: 30_000 });
    expect(bytes.equals(new Uint8Array(await (await blob).arrayBuffer()))).toBe(true);
  });

  test('a refused token closes the client, with the reason', async () => {
    const { join } = await start();
    const tokens = [undefined, await tokenFor('eve', { secret: randomBytes(32) }), 'Bearer x'];
    const attempts = tokens.map((token) => codeOf(join('eve', { transport, token }).room.ready));
    const elsewhere = await tokenFor('eve', { publish: ['other'], subscribe: ['other'] });
    attempts.push(codeOf(join('eve', { transport, token: elsewhere }).room.ready));
    expect(await Promise.all(attempts)).toEqual([
      'ERR_TOKEN_MISSING',
      'ERR_TOKEN_INVALID',
      'ERR_TOKEN_INVALID',
      'ERR_FORBIDDEN',
    ]);
  });

  test('a token is refreshed before it expires, and one that is not ends its client', async () => {
    const { join } = await start();
    const brief = await tokenFor('alice', { expiresIn: 4000 });
    const token = vi.fn(() => tokenFor('alice')).mockResolvedValueOnce(brief);
    const renewed = join('alice', { transport, token });
    const fixed = join('alice', { transport, token: brief });
    await expect.poll(() => fixed.client.state, PATIENCE).toBe('closed');
    expect(fixed.errors.at(-1)).toBe('ERR_TOKEN_EXPIRED');
    await renewed.room.send('still here');
    expect([renewed.errors, token.mock.calls.length]).toEqual([[], 2]);
  });
});

test('where UDP is blocked the client falls back to a WebSocket, and says so', async () => {
  const [{ join }, filter] = await Promise.all([start(), startUdpFilter()]);
  filter.drops = () => true;
  const { RTCPeerConnection } = filter;
  const { client, room } = join('alice', { RTCPeerConnection, fallbackAfter: 300 });
  const onFallback = vi.fn();
  client.on('fallback', onFallback);
  await room.send('hello');
  expect(onFallback.mock.calls).toMatchObject([[{ code: 'ERR_WEBRTC_FAILED' }]]);
  expect([client.transport, room.self?.transport]).toEqual(['websocket', 'websocket']);
});

test('an unreliable message that is lost is not sent again, either way', async () => {
  const [{ join }, filter] = await Promise.all([start(), startUdpFilter()]);
  const lossy = join('lossy', { RTCPeerConnection: filter.RTCPeerConnection });
  const clear = join('clear', { transport: 'websocket' });
  await Promise.all([lossy.room.ready, clear.room.ready]);

  for (const [from, to] of [
    [lossy, clear],
    [clear, lossy],
  ]) {
    const dropped = new Promise<void>((resolve) => {
      filter.drops = (packet) => {
        if (packet.length < 700 || packet.length > 1000) return false;
        filter.drops = () => false;
        resolve();
        return true;
      };
    });
    await from.room.send('lost'.padEnd(700), { reliable: false });
    await dropped;
    for (let count = 0; count < 10; count++) {
      await from.room.send('kept', { reliable: false });
      await to.room.send('a round trip');
    }
    const unreliable = () =>
      to.messages.filter(({ position }) => !position).map(({ data }) => data);
    await expect.poll(unreliable, PATIENCE).toEqual(Array(10).fill('kept'));
  }
});

test('with UDP cut under traffic the client comes back, and nothing is lost or doubled', async () => {
  const [{ join }, filter] = await Promise.all([start(), startUdpFilter()]);
  const { RTCPeerConnection } = filter;
  const alice = join('alice', { RTCPeerConnection, transport: 'webrtc', pingInterval: 300 });
  const bob = join('bob', { transport: 'websocket' });
  await Promise.all([alice.room.ready, bob.room.ready]);
  alice.client.on('state', () => {
    filter.drops = () => false;
  });
  const sent = [];
  for (let number = 0; number < 100; number++) {
    if (number === 30) filter.drops = () => true;
    sent.push(alice.room.send(`a${number}`));
    await bob.room.send(`b${number}`);
  }
  await Promise.all(sent);
  await expect
    .poll(() => [alice.messages.length, bob.messages.length], PATIENCE)
    .toEqual([200, 200]);
  const texts = alice.messages.map(({ data }) => data);
  expect(bob.messages.map(({ data }) => data)).toEqual(texts);
  expect(texts.filter((text) => text[0] === 'a')).toEqual(sent.map((_, number) => `a${number}`));
  expect(alice.errors).toContain('ERR_DISCONNECTED');
});

test('a reliable message that is lost is sent again, which the metrics count', async () => {
  const [{ app, join }, filter] = await Promise.all([start(), startUdpFilter()]);
  const lossy = join('lossy', { RTCPeerConnection: filter.RTCPeerConnection });
  const clear = join('clear', { transport: 'websocket' });
  await Promise.all([lossy.room.ready, clear.room.ready]);
  let toDrop = 1;
  filter.drops = (packet) => packet.length > 1000 && toDrop-- > 0;
  await clear.room.send('x'.repeat(20 * KIB));
  await expect.poll(() => lossy.messages.length, PATIENCE).toBe(1);
  expect(await app.sealane.metrics()).toMatch(/retransmissions_total\{transport="webrtc"\} [1-9]/);
});
