import { describe, expect, test } from 'vitest';
import { connectPair, digest, HOUR, pattern, VERSIONS } from './support/pair.ts';
import { QUICK } from './support/quick-crypto.ts';
import { CONTROL_PPID } from './support/scripted-peer.ts';
import { tap } from './support/wiretap.ts';

describe.for(VERSIONS)('user messages, DTLS %s', (version) => {
  test('§4.1: a message is cut into records of 16384 bytes, and its boundaries are kept', () => {
    const { network, client, server } = connectPair({ version });
    const sizes = [0, 1, 16_383, 16_384, 16_385, 32_768, 100_000];
    for (const size of sizes) client.send(pattern(size));
    network.runUntil(() => server.messages.length === sizes.length);
    expect(server.messages.map(({ bytes }) => digest(bytes))).toEqual(
      sizes.map((size) => digest(pattern(size))),
    );
    // RFC 9146 §5 counts the inner content type, so a DTLS 1.2 record holds one byte less.
    const records = version === '1.3' ? [1, 1, 1, 1, 2, 2, 7] : [1, 1, 1, 2, 2, 3, 7];
    expect(client.session.stats().recordsSealed).toBe(records.reduce((sum, count) => sum + count));
  });

  test('§4.4: stream, PPID and order are those that the sender chose', () => {
    const { network, client, server } = connectPair({ version });
    const choices = [
      { streamId: 0, ppid: 0, unordered: false },
      { streamId: 65_534, ppid: 0xffffffff, unordered: true },
    ];
    for (const options of choices) client.send('x', options);
    network.runUntil(() => server.messages.length === 2);
    expect(server.messages).toMatchObject(choices);
  });

  test.for([true, false])(
    'everything arrives once and in order with I-DATA %s, at one loss in ten',
    (interleaving) => {
      for (let seed = 1; seed <= 15; seed++) {
        const pair = connectPair({
          version,
          ...QUICK,
          network: { seed, loss: 0.1, duplication: 0.1, jitter: 30 },
          both: { sctp: { interleaving }, rekey: { bytes: 100_000 }, handshakeTimeout: 120_000 },
        });
        const { random } = pair.network;
        const sent = pair.both.map((side) =>
          Array.from({ length: 40 }, (_, index) => {
            const bytes = pattern(
              random.chance(0.1) ? random.integer(0, 60_000) : random.integer(0, 2000),
              index,
            );
            const streamId = random.integer(0, 3);
            side.send(bytes, { streamId });
            return { streamId, bytes };
          }),
        );
        pair.runUntil((side) => side.messages.length === 40);
        pair.client.shutdown();
        pair.runUntil((side) => side.closed);

        const byStream = (messages: { streamId: number; bytes: Buffer }[]) =>
          messages
            .toSorted((a, b) => a.streamId - b.streamId)
            .map(({ streamId, bytes }) => [streamId, digest(bytes)]);
        expect(byStream(pair.server.messages), `seed ${seed}`).toEqual(byStream(sent[0]));
        expect(byStream(pair.client.messages), `seed ${seed}`).toEqual(byStream(sent[1]));
        expect(
          pair.both.map((side) => side.error),
          `seed ${seed}`,
        ).toEqual([undefined, undefined]);
      }
    },
  );

  test('§3.4: over 65,536 small records pass one stalled stream, whose record still opens', () => {
    const { network, client, server } = connectPair({
      version,
      both: { sctp: { receiveWindow: 32 << 20 } },
    });
    let stalled = true;
    tap(network, ({ data }) => !(stalled && data.some(({ streamId }) => streamId === 1)));
    client.send('stalled');
    network.runFor(1);
    for (let index = 0; index < 70_000; index++) client.send(String(index), { streamId: 2 });

    // The sender stops short of the number that would make the stalled record ambiguous.
    network.runFor(20_000);
    expect(server.messages.length).toBeGreaterThan(10_000);
    expect(client.session.stats().recordsSealed).toBeLessThan(2 ** 15);
    stalled = false;
    network.filter = undefined;
    network.runUntil(() => server.messages.length === 70_001);
    expect(server.texts).toContain('stalled');
    expect(
      server.texts
        .filter((text) => text !== 'stalled')
        .every((text, index) => text === String(index)),
    ).toBe(true);
  });

  test('§4.1: an abandoned message ends nothing, and its reader is told', () => {
    const { network, client, server } = connectPair({ version });
    let count = 0;
    tap(network, ({ data }) => data.length === 0 || ++count !== 20);
    client.send(pattern(1_000_000), { maxRetransmissions: 0 });
    client.send('next');
    network.runUntil(() => server.messages.length === 1);
    expect(server.texts).toEqual(['next']);
    expect(server.eventsOf('message-abandoned')).toHaveLength(1);
    expect(server.closed).toBe(false);
    // What was never sent was never sealed.
    expect(client.session.stats().recordsSealed).toBeLessThan(10);
  });
});

test('a long run of abandoned records brings a rekey before their numbers could be misread', () => {
  const { network, client, server } = connectPair({ both: { rekey: { interval: 24 * HOUR } } });
  network.runFor(1000);
  tap(network, ({ data }) => !data.some(({ streamId }) => streamId === 1));
  while (client.session.stats().recordsSealed < 2 ** 15 + 100 && !client.closed) {
    for (let index = 0; index < 25; index++) client.send('x', { maxRetransmissions: 0 });
    network.runFor(11_000);
  }
  client.send('after', { streamId: 2 });
  network.runUntil(() => server.messages.length > 0);
  expect(server.texts).toEqual(['after']);
  expect(client.session.stats().rekeys).toBe(2);
});

test('scenario 2: a reader that stops closes the window, and loses nothing', () => {
  const { network, client, server } = connectPair();
  const message = pattern(1_000_000);
  server.stopReading();
  for (let index = 0; index < 5; index++) client.send(message);
  network.runFor(600_000);
  expect(server.bytesReceived).toBeLessThan(1.1 * 2 ** 20);
  expect(client.session.stats().sctp.peerReceiveWindow).toBeLessThan(2000);

  server.resumeReading();
  network.runUntil(() => server.messages.length === 5);
  expect(server.messages.every(({ bytes }) => bytes.equals(message))).toBe(true);
  network.runFor(1000);
  expect(server.session.stats().sctp.receiveWindow).toBe(2 ** 20);
});

test('scenario 3: records pass a window smaller than one of them, on many streams at once', () => {
  const { network, client, server } = connectPair({ server: { sctp: { receiveWindow: 8000 } } });
  for (let streamId = 0; streamId < 50; streamId++)
    client.send(pattern(40_000, streamId), { streamId });
  network.runUntil(() => server.messages.length === 50);
  expect(
    server.messages.every(({ streamId, bytes }) => bytes.equals(pattern(40_000, streamId))),
  ).toBe(true);
});

test('thousands of streams in mid-record stay within the receiver’s budget', () => {
  const { network, client, server } = connectPair();
  const message = pattern(16_384);
  for (let streamId = 0; streamId < 2500; streamId++) client.send(message, { streamId });
  network.runUntil(() => server.messages.length === 2500 || server.closed);
  expect(server.error).toBeUndefined();
});

test('the control PPID is refused for user messages', () => {
  const { client } = connectPair();
  expect(() => client.send('x', { ppid: CONTROL_PPID })).toThrow(/control messages/);
});
