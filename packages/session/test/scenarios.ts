import { type MessageSource, SealaneError } from '@sealane/wire';
import { expect, test } from 'vitest';
import { CLIENT, connectPair, digest, type Message, SERVER, type Stack, startPair } from './rig.ts';

export { type ChannelPeer, CLIENT, SERVER, type Stack } from './rig.ts';

export const CHANNEL_TYPES = [true, false].flatMap((ordered) => [
  { ordered, maxRetransmits: undefined, maxPacketLifeTime: undefined },
  { ordered, maxRetransmits: 3, maxPacketLifeTime: undefined },
  { ordered, maxRetransmits: undefined, maxPacketLifeTime: 5000 },
]);

/** From the first packet of the handshake to a clean shutdown, on a bad network. */
export function expectDeliveryUnderLoss(stack: Stack, seed: number) {
  const conditions = { seed, loss: 0.1, duplication: 0.1, jitter: 30 };
  const { network, client, server } = startPair(stack, conditions);
  const { random } = network;
  const sent: Message[] = Array.from({ length: 30 }, (_, index) =>
    index % 3 === 0 ? `text ${index}` : random.bytes(random.integer(0, 3000)),
  );
  sent.push('', random.bytes(20_000));
  server.onMessage = (message, channel) => server.send(channel, message);
  const ordered = client.open({ label: 'ordered' });
  const unordered = client.open({ label: 'unordered', ordered: false });
  for (const message of sent) client.send(ordered, message);
  network.runUntil(() => unordered.state === 'open');
  for (const message of sent) client.send(unordered, message);
  network.runUntil(() =>
    [ordered, unordered].every((channel) => client.received(channel).length >= sent.length),
  );
  client.transport.shutdown(network.now);
  network.runUntil(() => client.closed !== undefined && server.closed !== undefined);

  expect(client.received(ordered).map(digest)).toEqual(sent.map(digest));
  expect(client.received(unordered).map(digest).sort()).toEqual(sent.map(digest).sort());
  expect([client.closed?.error, server.closed?.error]).toEqual([undefined, undefined]);
}

/** A message that exists only as it is pulled. */
function zeros(size: number) {
  const bytes = new Uint8Array(1000);
  const source = {
    taken: 0,
    pull() {
      source.taken += bytes.length;
      return { bytes, last: source.taken >= size };
    },
  };
  return source satisfies MessageSource;
}

/** Declares the tests that channels must pass on every stack. */
export function channelScenarios(stack: Stack) {
  test('all six channel types open from either side and carry text, binary and empty messages', () => {
    const { network, client, server } = connectPair(stack);
    const messages = ['héllo', '', Uint8Array.of(1, 2, 3), new Uint8Array(0)];
    for (const [opener, other] of [
      [client, server],
      [server, client],
    ]) {
      for (const type of CHANNEL_TYPES) {
        const properties = { label: 'étiquette', protocol: 'chat', priority: 512, ...type };
        const channel = opener.open(properties);
        for (const message of messages) opener.send(channel, message);
        network.runFor(1000);
        expect(other.incoming.at(-1)).toMatchObject({ ...properties, id: channel.id });
        expect(other.received(other.incoming.at(-1))).toEqual(messages);
        expect(channel.state).toBe('open');
      }
    }
  });

  test('scenario 1: an unreliable channel keeps delivering after its ACK is lost', () => {
    const { network, client, server } = connectPair(stack, { delay: 100 });
    const fullWindows = [client.receiveWindow, server.receiveWindow];
    let ackedAt = -1;
    server.onEvent = (event) => {
      if (event.type === 'channel-incoming') ackedAt = network.now;
    };
    network.filter = ({ from }) => !(from.host === SERVER.host && network.now === ackedAt);
    const ours = client.open({ label: 'state', ordered: false, maxRetransmits: 0 });
    network.runFor(350);
    expect(ours.state).toBe('connecting');
    network.runUntil(() => ours.state === 'open', 5000);

    network.conditions.loss = 0.06;
    const theirs = server.incoming[0];
    const counts = () => [client.received(ours).length, server.received(theirs).length];
    for (let period = 0; period < 4; period++) {
      const before = counts();
      for (let tick = 0; tick < 125; tick++) {
        client.send(ours, new Uint8Array(2500));
        server.send(theirs, new Uint8Array(2500));
        network.runFor(20);
      }
      expect(counts()[0]).toBeGreaterThan(before[0]);
      expect(counts()[1]).toBeGreaterThan(before[1]);
    }
    network.conditions.loss = 0;
    network.runFor(60_000);
    expect(Math.max(...counts())).toBeLessThan(500);
    expect([client.receiveWindow, server.receiveWindow]).toEqual(fullWindows);
  });

  test('scenario 6: a message sent on opening waits for a channel that is created 200 ms later', () => {
    const { network, client, server } = startPair(stack);
    client.onEvent = (event) => {
      if (event.type === 'channel-open') client.send(event.channel, 'first');
    };
    client.open({ label: 'early', negotiatedId: 9 });
    network.runUntil(() => client.connected && server.connected);
    network.runFor(200);
    const windowWhileHeld = server.receiveWindow;

    const late = server.open({ label: 'late', negotiatedId: 9 });
    expect(server.received(late)).toEqual(['first']);
    expect(server.receiveWindow).toBeGreaterThan(windowWhileHeld);
  });

  test('scenario 6: a message sent from the handler of an incoming channel arrives', () => {
    const { network, client, server } = startPair(stack);
    server.onEvent = (event) => {
      if (event.type === 'channel-incoming') server.send(event.channel, 'welcome');
    };
    const channel = client.open({ label: 'lobby', ordered: false });
    network.runUntil(() => client.received(channel).length > 0);
    expect(client.received(channel)).toEqual(['welcome']);
  });

  test('a small message overtakes a 100 MB one within two round trips (RFC 8260)', () => {
    const { network, client, server } = connectPair(stack, {
      delay: 25,
      rate: 2500,
      queue: 60_000,
    });
    const [bulk, chat] = [client.open({ label: 'bulk' }), client.open({ label: 'chat' })];
    const large = zeros(100e6);
    bulk.outbox().stream.writeFrom(53, large, network.now);
    network.runUntil(() => large.taken > 1e6);
    client.send(chat, 'hello');
    network.runUntil(() => server.received(server.incoming[1]).length === 1, 2 * 50);
    expect(large.taken).toBeLessThan(2e6);
  });

  test.each(['opener', 'acceptor'])(
    "a channel's priority is its weight for the %s (RFC 8831 §6.4)",
    (who) => {
      const { network, client, server } = connectPair(stack);
      const opened = [128, 0, 1024].map((priority) => client.open({ label: '', priority }));
      network.runFor(100);
      const sources = (who === 'opener' ? opened : server.incoming).map((channel) => {
        const source = zeros(100e6);
        channel.outbox().stream.writeFrom(53, source, network.now);
        return source;
      });
      network.runUntil(() => sources[0].taken >= 100_000);
      // No priority counts as 256.
      expect(sources.map(({ taken }) => Math.round(taken / 100_000))).toEqual([1, 2, 8]);
    },
  );

  test('scenario 7: data sent right after a lost OPEN of an unordered channel arrives', () => {
    const { network, client, server } = connectPair(stack);
    network.filter = ({ from }) => from.host !== CLIENT.host;
    const channel = client.open({ label: 'lost', ordered: false });
    network.runFor(1);
    network.filter = undefined;
    client.send(channel, 'at once');
    network.runFor(15);
    expect(server.incoming).toEqual([]);

    network.runUntil(() => channel.state === 'open');
    expect(server.received(server.incoming[0])).toEqual(['at once']);
  });

  test.each([1, 2])(
    'scenario 8: 1 MB comes before the close, and ten more open (seed %i)',
    (seed) => {
      const { network, client, server } = connectPair(stack, { seed, loss: 0.05 });
      const sent = Array.from({ length: 20 }, () => network.random.bytes(50_000));
      let receivedAtClose: Message[] = [];
      server.onEvent = (event) => {
        if (event.type === 'channel-closing') receivedAtClose = [...server.received(event.channel)];
      };
      const bulk = client.open({ label: 'bulk' });
      for (const message of sent) client.send(bulk, message);
      bulk.close();
      const more = Array.from({ length: 10 }, (_, index) =>
        client.open({ label: `more ${index}` }),
      );

      network.runUntil(
        () => bulk.state === 'closed' && more.every(({ state }) => state === 'open'),
      );
      expect(receivedAtClose.map(digest)).toEqual(sent.map(digest));
      expect(server.incoming).toHaveLength(11);
    },
  );

  test.each(['channel', 'shutdown', 'abort'])(
    'scenario 9: a send and a close (%s) in one tick end everything, in every state',
    (how) => {
      for (let wait = 0; wait <= 160; wait += 20) {
        const { network, client, server } = startPair(stack);
        const channel = client.open({ label: 'brief' });
        if (wait > 0) network.runFor(wait);
        client.send(channel, 'last words');
        channel.close();
        expect(() => client.send(channel, 'too late')).toThrow(/closing/);
        if (how === 'shutdown') client.transport.shutdown(network.now);
        if (how === 'abort')
          client.transport.abort(new SealaneError('ERR_TEST', 'bye'), network.now);

        network.runUntil(() => channel.state === 'closed');
        if (how === 'channel') client.transport.shutdown(network.now);
        network.runFor(600_000);
        if (how !== 'abort') expect(server.received(server.incoming[0])).toEqual(['last words']);
        expect(client.closed?.error?.code).toBe(how === 'abort' ? 'ERR_TEST' : undefined);
        expect(server.incoming.filter(({ state }) => state !== 'closed')).toEqual([]);
        const packets = network.packetCount;
        network.runFor(600_000);
        expect(network.packetCount).toBe(packets);
      }
    },
  );

  test('a side that is shutting down does not seem to refuse a channel that it has read', () => {
    const { network, client, server } = connectPair(stack);
    const bulk = server.open({ label: 'keeps the shutdown pending' });
    server.send(bulk, new Uint8Array(200_000));
    server.transport.shutdown(network.now);
    server.onMessage = (_, channel) => channel.close();
    const late = client.open({ label: 'late' });
    client.send(late, 'hello');

    network.runUntil(() => client.closed !== undefined && server.closed !== undefined);
    expect(server.received(server.incoming[0])).toEqual(['hello']);
    expect([late.state, server.incoming[0].state]).toEqual(['closed', 'closed']);
    expect(
      client.events.filter((event) => event.type === 'channel-closed' && event.channel.error),
    ).toEqual([]);
  });

  test('both sides close a channel at once, and each still gets what the other had queued', () => {
    const { network, client, server } = connectPair(stack);
    const ours = client.open({ label: 'crossed' });
    network.runUntil(() => ours.state === 'open');
    const theirs = server.incoming[0];
    client.send(ours, 'from the client');
    server.send(theirs, 'from the server');
    ours.close();
    theirs.close();

    network.runUntil(() => ours.state === 'closed' && theirs.state === 'closed');
    expect(client.received(ours)).toEqual(['from the server']);
    expect(server.received(theirs)).toEqual(['from the client']);
  });

  test('a stream id is used again and again under loss without mixing up its channels', () => {
    const { network, client, server } = connectPair(stack, { loss: 0.1, jitter: 20 });
    const rounds = Array.from({ length: 150 }, (_, round) => `round ${round}`);
    const ids = new Set<number>();
    for (const label of rounds) {
      const channel = client.open({ label });
      ids.add(channel.id);
      client.send(channel, label);
      channel.close();
      network.runUntil(() => channel.state === 'closed');
    }
    expect(ids.size).toBeLessThan(rounds.length / 2);
    expect(server.incoming.map((channel) => [channel.label, ...server.received(channel)])).toEqual(
      rounds.map((label) => [label, label]),
    );
  });

  test('the longest label and protocol arrive (RFC 8832 §7)', () => {
    const { network, client, server } = connectPair(stack);
    const properties = { label: 'l'.repeat(65_535), protocol: 'p'.repeat(65_535) };
    const channel = client.open(properties);
    network.runUntil(() => channel.state === 'open');
    expect(server.incoming[0]).toMatchObject(properties);
  });
}
