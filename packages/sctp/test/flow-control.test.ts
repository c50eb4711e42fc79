import { describe, expect, it } from 'vitest';
import { Puppet } from './support/forge.ts';
import { MODES, Pair, pattern, sameBytes } from './support/pair.ts';

describe.each(MODES)('the receive window with $mode', ({ interleaving }) => {
  const pairWith = (b, conditions = {}) =>
    new Pair({ both: { interleaving }, b, ...conditions }).connect();

  it('scenario 2: closes on a reader that stops while 100 MB come, and loses nothing', () => {
    const pair = new Pair({ both: { interleaving, lowerLayer: 'dtls', maxPacketSize: 16_000 } });
    pair.connect().logging = false;
    const block = pattern(50_000);
    let pulled = 0;
    let received = 0;
    pair.b.paused = true;
    pair.b.onEvent = ({ bytes }) => {
      received += bytes.length;
      pair.b.events.length = 1;
      pair.b.messages.length = 0;
    };
    const source = { pull: () => ({ bytes: block, last: ++pulled > 0 }) };
    for (let count = 0; count < 2000; count++) pair.a.send(source);

    pair.network.runFor(3_600_000);
    expect([pair.a.closed, pair.b.closed]).toEqual([undefined, undefined]);
    expect([pair.b.stats.receiveWindow, pair.a.stats.peerReceiveWindow]).toEqual([0, 0]);
    expect(received).toBeLessThanOrEqual(2 ** 20 + 16_000);
    expect(pulled * block.length).toBeLessThan(2 ** 20 + 2 * block.length);

    pair.b.resumeReading();
    pair.network.runUntil(() => received === 100_000_000, 10_000);
    expect(pair.b.stats.messagesReceived).toBe(2000);
  });

  it.each([9990, 10_000, 10_001, 11_500, 500_000])(
    'scenario 3: a message of %i bytes passes a window of 10,000 without a timeout',
    (length) => {
      const pair = pairWith({ receiveWindow: 10_000 });
      pair.a.send(pattern(length));
      pair.network.runUntil(() => pair.b.messages.length === 1, 100 + length / 200);
      expect(sameBytes(pair.b.messages[0].bytes, pattern(length))).toBe(true);
    },
  );

  it('lets many messages that are each unfinished make progress', () => {
    const pair = pairWith({ receiveWindow: 8000 }, { loss: 0.02 });
    for (let streamId = 0; streamId < 200; streamId++)
      pair.a.send(pattern(5000, streamId), { streamId });
    pair.network.runUntil(() => pair.b.messages.length === 200);
    expect(
      pair.b.messages.every(({ bytes, streamId }) => sameBytes(bytes, pattern(5000, streamId))),
    ).toBe(true);
  });

  it('sends an update as soon as it reopens, and a refused probe goes again at once', () => {
    const pair = pairWith({ receiveWindow: 5000 });
    pair.b.paused = true;
    for (let count = 0; count < 8; count++) pair.a.send(pattern(1000), { maxRetransmissions: 0 });
    pair.network.runFor(60_000);
    const { congestionWindow, retransmissionTimeouts } = pair.a.stats;
    expect(retransmissionTimeouts).toBe(0);
    expect(congestionWindow).toBeGreaterThan(4000);
    pair.b.resumeReading();
    pair.network.runUntil(() => pair.b.messages.length === 8, 100);
  });

  it('is found open by a probe if the update is lost', () => {
    const pair = pairWith({ receiveWindow: 5000 });
    pair.b.paused = true;
    pair.a.send(pattern(50_000));
    pair.network.runFor(300);
    pair.dropNext('SACK');
    pair.b.resumeReading();
    pair.network.runUntil(() => pair.b.messages.length === 1, 2000);
  });

  it('times out a peer that stops answering probes', () => {
    const pair = pairWith({ receiveWindow: 5000 });
    pair.b.paused = true;
    pair.a.send(pattern(50_000));
    pair.network.runFor(60_000);
    pair.network.conditions.loss = 1;
    pair.network.runUntil(() => pair.a.closed, 150_000);
    expect(pair.a.closed.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it('times out a peer that dies after refusing a probe, although the probe has expired', () => {
    const pair = pairWith({ receiveWindow: 5000 });
    pair.b.paused = true;
    pair.a.send(pattern(50_000), { lifetime: 30_000 });
    pair.network.runFor(30_000);
    pair.network.conditions.loss = 1;
    pair.network.runUntil(() => pair.a.closed, 150_000);
    expect(pair.a.closed.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it('when full, refuses new chunks but takes the one that fills a gap', () => {
    const peer = new Puppet({ interleaving, receiveWindow: 3000 }).connect();
    const message = (tsn) => peer.data(tsn, pattern(1000), { messageNumber: tsn - 1 });
    for (const tsn of [2, 3, 4]) peer.say(message(tsn));
    expect(peer.say(message(5))).toMatchObject([
      { receiveWindow: 0, gapBlocks: [{ start: 2, end: 4 }] },
    ]);
    expect(peer.say(message(1))).toMatchObject([{ cumulativeTsnAck: 4, receiveWindow: 3000 }]);
    expect(peer.side.messages).toHaveLength(4);
  });

  it('takes a burst of tiny messages from a peer that counts only their bytes', () => {
    const peer = new Puppet({ interleaving }).connect();
    peer.side.paused = true;
    for (let first = 0; first < 30_000; first += 50) {
      const burst = Array.from({ length: 50 }, (_, at) => first + at);
      peer.say(...burst.map((number) => peer.data(number + 1, 'x', { messageNumber: number })));
    }
    expect(peer.side.messages).toHaveLength(30_000);
    expect(peer.side.stats.receiveWindow).toBe(0);
  });

  it('bounds the chunks that a peer who ignores it can make us hold, in gaps too', () => {
    const peer = new Puppet({ interleaving, receiveWindow: 12_800 }).connect();
    peer.side.paused = true;
    peer.say(peer.data(5000, 'x', { unordered: true }));
    for (let tsn = 1; tsn < 2000; tsn++) peer.say(peer.data(tsn, 'x', { unordered: true }));
    expect(peer.side.messages).toHaveLength(500);
  });

  it('delivers in parts from the partial delivery point on, and whole below it', () => {
    const pair = pairWith({ partialDeliveryPoint: 10_000 });
    pair.a.send(pattern(9999));
    pair.a.send(pattern(25_000));
    pair.network.runFor(1000);
    const parts = pair.b.eventsOf('data');
    expect(parts.map(({ first, last }) => [first, last])).toEqual([
      [true, true],
      [true, false],
      [false, false],
      [false, true],
    ]);
    expect(parts[1].bytes.length).toBeGreaterThanOrEqual(10_000);
  });

  it('with a point of 0 delivers each packet at once, in few ArrayBuffers', () => {
    const pair = pairWith({ partialDeliveryPoint: 0 });
    pair.a.send(pattern(200_000));
    pair.network.runFor(900);
    const parts = pair.b.eventsOf('data');
    expect(parts.length).toBe(pair.a.association.tsnsSent);
    expect(new Set(parts.map(({ bytes }) => bytes.buffer)).size).toBeLessThan(parts.length / 10);
  });

  it('never lets delivered bytes pin more than 16 times their cost', () => {
    const pair = pairWith({ partialDeliveryPoint: 30_000 }, { loss: 0.05 });
    const lengths = [1, 60_001, 1, 1300, 200, 30_000, 1201, 600, 2500];
    for (const length of [...lengths, ...lengths]) pair.a.send(pattern(length));
    pair.network.runUntil(() => pair.b.messages.length === 18);
    for (const { bytes, cost } of pair.b.eventsOf('data')) {
      expect(bytes.buffer.byteLength).toBeLessThanOrEqual(16 * cost);
    }
  });
});

it('refuses to release more than was delivered', () => {
  expect(() => new Pair().connect().b.association.release(1)).toThrow(/cannot release/);
});
