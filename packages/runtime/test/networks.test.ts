import { describe, expect, test } from 'vitest';
import { startRelay } from '../../../e2e/support/sockets.ts';
import { backend, listen, type Peer, type PeerEvent } from '../src/index.ts';
import { eventually } from './support/eventually.ts';
import {
  abortAfterTest,
  channelPair,
  connectTo,
  dtlsSctpPair,
  first,
  KIB,
  MIB,
  openPair,
  peerPair,
  STACKS,
  serverSecurity,
  startListener,
  webRtcPair,
  withCode,
} from './support/pairs.ts';

function recordEvents() {
  const events: PeerEvent[] = [];
  return { events, onEvent: (event: PeerEvent) => void events.push(event) };
}

/** Gives a port that leads to the listener's, `delay` milliseconds away. */
function startDelay(listenerPort: number, delay: number) {
  return startRelay(
    () => listenerPort,
    (_packet, send) => setTimeout(send, delay),
  );
}

const activeHosts = (peer: Peer) =>
  [
    ...new Set(
      peer
        .stats()
        .paths.filter(({ state }) => state === 'active')
        .map(({ remoteHost }) => remoteHost),
    ),
  ].sort();

async function expectEcho(client: Peer, server: Peer, stream = 0) {
  await client.send('there', { stream });
  await server.send((await first(server.messages())).data, { stream });
  expect(Buffer.from((await first(client.messages())).data).toString()).toBe('there');
}

describe.each(STACKS)('%s', (stack) => {
  test('with the priority scheduler, a higher channel passes all that is queued', async () => {
    const { client, server } = await peerPair(stack, {
      client: { scheduler: 'priority', congestionControl: 'reno' },
    });
    const low = await openPair(client, server, 'low', { priority: 128 });
    const high = await openPair(client, server, 'high', { priority: 129 });
    void low.near.send(new Uint8Array(2000));
    void high.near.send(new Uint8Array(200 * KIB));
    await low.far.receive();
    expect(high.far.stats().messagesReceived).toBe(1);
  });

  test('flush waits for the acknowledgement, and send-failed returns what had none', async () => {
    const { events, onEvent } = recordEvents();
    const { client, near, far } = await channelPair(stack, {
      client: { onEvent },
      server: { receiveWindow: 32 * KIB },
    });
    await near.send(new Uint8Array(20 * KIB), { context: 'delivered' });
    await client.flush();
    expect(far.stats().messagesReceived).toBe(1);

    void near.send(new Uint8Array(MIB), { context: 'begun' });
    void near.send('queued', { context: 'queued' });
    void near.send(
      (async function* () {
        yield await new Promise<never>(() => {});
      })(),
      { context: 'empty so far' },
    );
    const flushed = client.flush();
    await eventually(
      () => far.stats().bytesReceived > 20 * KIB || client.stats().peerReceiveWindow < 2 * KIB,
    ).toBe(true);
    client.abort();
    await expect(flushed).rejects.toMatchObject(withCode('ERR_ABORTED'));
    await eventually(() => events).toEqual([
      { type: 'send-failed', stream: near.id, context: 'begun', sent: true },
      { type: 'send-failed', stream: near.id, context: 'queued', sent: false },
      { type: 'send-failed', stream: near.id, context: 'empty so far', sent: false },
    ]);
  });

  test('the one path has statistics, by the timers given, and is probed up to maxPathMtu', async () => {
    const timers = { minRto: 2000, maxRto: 2000 };
    const { client, near, far } = await channelPair(stack, {
      client: { timers, maxPathMtu: 1400 },
    });
    const base = stack === 'webrtc' ? 1192 : 1232;
    const largest = backend().name === 'native' ? base + 120 : base;
    do await near.send(new Uint8Array(50 * KIB)).then(() => far.receive());
    while (client.stats().paths[0].maxPacketSize < largest);
    expect(client.stats().paths).toMatchObject([
      {
        remoteHost: '127.0.0.1',
        state: 'active',
        current: true,
        retransmissionTimeout: 2000,
        maxPacketSize: largest,
      },
    ]);
  });
});

test.each([
  [{ timers: { delayedAck: 501 } }, /delayedAck must be/],
  [{ timers: { rto: 1 } }, /unknown option rto/],
  [{ receiveWindow: 2 * MIB, maxReceiveWindow: MIB }, /at most maxReceiveWindow/],
  [{ maxPathMtu: 1279 }, /from 1280/],
  [{ host: [] }, /host must be/],
  [{ host: ['127.0.0.1', '0.0.0.0'] }, /name each address/],
])('listen refuses %j', async (options, message) => {
  await expect(
    listen({ port: 0, host: '127.0.0.1', ...serverSecurity, ...options }),
  ).rejects.toMatchObject(withCode('ERR_INVALID_ARGUMENT', message));
});

test.for([
  [{ maxReceiveWindow: 96 * KIB }, 96 * KIB],
  [{ maxReceiveWindow: MIB, receiveWindowBudget: 8 * KIB }, 40 * KIB],
  [{}, 32 * KIB],
] as const)(
  'on a long path, a receiveWindow of 32 KiB with %j becomes %i',
  async ([options, expected]) => {
    const listener = await startListener({ receiveWindow: 32 * KIB, ...options });
    const client = await connectTo(await startDelay(listener.port, 20));
    const server = await first(listener);
    abortAfterTest(server);
    // The window follows the rate of reading, which a busy machine may hold down for a while.
    for (let round = 0; round < 10; round++) {
      void client.send(new Uint8Array(512 * KIB));
      await first(server.messages());
      if (server.stats().receiveWindow >= expected) break;
    }
    expect(server.stats().receiveWindow).toBe(expected);
  },
);

describe('bare streams', () => {
  const bare = { channels: false, streams: 2 };

  test('can be added', async () => {
    const { client, server } = await dtlsSctpPair({ client: bare, server: bare });
    await expect(client.send('early', { stream: 4 })).rejects.toThrow(/2 streams/);
    await client.addStreams(3);
    expect(client.streamCount).toBe(5);
    await expectEcho(client, server, 4);
  });

  test.each(['outgoing', 'incoming'] as const)(
    'can be reset, %s, and used again',
    async (direction) => {
      const { events, onEvent } = recordEvents();
      const watching = { ...bare, onEvent };
      const options =
        direction === 'outgoing'
          ? { client: bare, server: watching }
          : { client: watching, server: bare };
      const { client, server } = await dtlsSctpPair(options);
      await expectEcho(client, server, 1);
      await expect(client.resetStreams(direction, [0])).rejects.toMatchObject(
        withCode('ERR_INVALID_ARGUMENT'),
      );
      await client.resetStreams(direction, [1]);
      await eventually(() => events).toEqual([{ type: 'streams-reset', streams: [1] }]);
      await expectEcho(client, server, 1);
    },
  );

  test('take a priority', async () => {
    const { client, server } = await dtlsSctpPair({ client: { scheduler: 'priority' } });
    void client.send('low', { stream: 1 });
    void client.send(new Uint8Array(100 * KIB), { stream: 2, priority: 257 });
    expect((await first(server.messages())).stream).toBe(2);
  });
});

describe('multihoming', () => {
  const host = ['127.0.0.1', '::1'];

  test('joins IPv4 and IPv6, reports the paths, and moves to the primary that is set', async () => {
    const { events, onEvent } = recordEvents();
    const { client, server, listener } = await dtlsSctpPair({
      server: { host },
      client: { host, onEvent },
    });
    expect(listener.addresses).toEqual(host);
    await eventually(() => [client, server].map(activeHosts)).toEqual([host, host]);
    client.setPrimaryPath('0:0::1');
    await expectEcho(client, server);
    expect(client.stats().paths.find(({ current }) => current)).toMatchObject({
      localHost: '::1',
      remoteHost: '::1',
      primary: true,
    });
    expect(() => client.setPrimaryPath('127.0.0.9')).toThrow(/no path/);
    await server.changeAddress('delete', '::1');
    expect(events).toContainEqual({
      type: 'path',
      localHost: '::1',
      remoteHost: '::1',
      state: 'removed',
    });
    await expectEcho(client, server);
    expect(await client.close()).toEqual({ delivered: true });
  });

  test('a client moves to a new address (RFC 5061)', async () => {
    const { client, server } = await dtlsSctpPair({
      server: { host },
      client: { localAddresses: ['127.0.0.1'] },
    });
    await client.changeAddress('add', '::1');
    await eventually(() => [client, server].map(activeHosts)).toEqual([host, host]);
    await client.changeAddress('set-primary', '::1');
    await client.changeAddress('delete', '127.0.0.1');
    await expectEcho(client, server);
    expect([activeHosts(server), server.remote?.host]).toEqual([['::1'], '::1']);
    await expect(client.changeAddress('delete', '::1')).rejects.toMatchObject(
      withCode('ERR_REFUSED'),
    );
  });

  test("an address that is not the machine's is refused", async () => {
    await expect(
      connectTo(9, { localAddresses: ['127.0.0.1', '192.0.2.1'] }),
    ).rejects.toMatchObject(withCode('ERR_BIND', /192.0.2.1/));
  });

  test('a multihomed side and a plain one connect, but cannot change addresses', async () => {
    for (const side of ['client', 'server']) {
      const { client, server } = await dtlsSctpPair({ [side]: { host } });
      await expectEcho(client, server);
      for (const peer of [client, server]) {
        await expect(peer.changeAddress('add', '::1')).rejects.toMatchObject(
          withCode('ERR_NOT_SUPPORTED'),
        );
      }
    }
  });

  test('is not for WebRTC (RFC 8261 §6.1)', async () => {
    const { client } = await webRtcPair();
    await expect(client.changeAddress('add', '::1')).rejects.toMatchObject(
      withCode('ERR_NOT_SUPPORTED'),
    );
  });
});
