import { describe, expect, it } from 'vitest';
import { names, Puppet, sackChunk } from './support/forge.ts';
import { Pair, pattern, piece, ScriptedSource } from './support/pair.ts';

const FULL_CHUNK = 1172;
const tsns = (chunks) => chunks.filter(({ name }) => name === 'DATA').map(({ tsn }) => tsn);
const gaps = (...blocks) => ({ gapBlocks: blocks.map(([start, end]) => ({ start, end })) });

describe('acknowledging (RFC 9260 §6.2)', () => {
  const message = (peer: Puppet, tsn: number) => peer.data(tsn, 'x', { messageNumber: tsn - 1 });

  it('answers the first packet at once, then every second, or after 200 ms', () => {
    const peer = new Puppet().connect();
    expect([1, 2, 3, 4].map((tsn) => peer.say(message(peer, tsn)).length)).toEqual([1, 0, 1, 0]);
    expect(peer.wait(1000)).toMatchObject([{ cumulativeTsnAck: 4, at: 200 }]);
  });

  it('answers at once for the I bit, a duplicate, a gap, and the chunk that fills it', () => {
    const peer = new Puppet().connect();
    peer.say(message(peer, 1));
    const immediate = message(peer, 2);
    immediate[1] |= 8;
    expect(peer.say(immediate)).toMatchObject([{ cumulativeTsnAck: 2 }]);
    expect(peer.say(message(peer, 2))).toMatchObject([{ duplicates: [2] }]);
    expect(peer.say(message(peer, 4))).toMatchObject([{ ...gaps([2, 2]), duplicates: [] }]);
    expect(peer.say(message(peer, 3))).toMatchObject([{ cumulativeTsnAck: 4, gapBlocks: [] }]);
  });

  it('bundles a delayed SACK with data', () => {
    const peer = new Puppet().connect();
    for (const tsn of [1, 2]) peer.say(message(peer, tsn));
    peer.side.send('reply');
    expect(names(peer.poll()[0].packet.chunks)).toEqual(['SACK', 'DATA']);
  });

  it('reports the lowest gaps when not all fit a packet', () => {
    const peer = new Puppet().connect();
    for (let tsn = 2; tsn < 1000; tsn += 2) peer.say(message(peer, tsn));
    const [sack] = peer.say(message(peer, 1000));
    expect([sack.packet.bytes.length, sack.gapBlocks[0]]).toEqual([1200, { start: 2, end: 2 }]);
  });
});

describe('the I bit (§6.1)', () => {
  function timeToDry(act: (pair: Pair) => void) {
    const pair = new Pair().connect();
    pair.a.send('the first is acknowledged at once');
    pair.network.runFor(100);
    act(pair);
    const start = pair.now;
    pair.network.runUntil(() => pair.a.stats.bytesInFlight === 0);
    return pair.now - start;
  }

  it('is left off when nobody waits', () => {
    expect(timeToDry(({ a }) => a.send('x'))).toBe(220);
  });

  it.each([
    ['an urgent message', ({ a }) => a.send('x', { urgent: true })],
    ['a source that wants to settle', ({ a }) => a.send(new ScriptedSource(piece(FULL_CHUNK - 4)))],
  ])('is set for %s', (_name, act) => {
    expect(timeToDry(act)).toBe(20);
  });

  it.each(['notifyWhenDry', 'shutdown', 'resetStream'])(
    'hurries %s, even after the data has left',
    (method) => {
      for (const lag of [false, true]) {
        const time = timeToDry(({ a, network }) => {
          a.send('x');
          if (lag) network.runFor(1);
          a.association[method](0);
        });
        expect(time).toBe(20);
      }
    },
  );

  it('gives one sender-dry event for each request', () => {
    const pair = new Pair().connect();
    pair.a.association.notifyWhenDry();
    pair.a.send('x');
    pair.a.association.notifyWhenDry();
    pair.network.runFor(19);
    expect(pair.a.eventsOf('sender-dry')).toHaveLength(1);
    pair.a.send('y');
    pair.network.runFor(1000);
    expect(pair.a.eventsOf('sender-dry')).toHaveLength(2);
  });
});

describe('loss recovery (§6.3, §7.2)', () => {
  function busy(chunks = 100) {
    const peer = new Puppet().connect();
    peer.side.send(pattern(chunks * FULL_CHUNK));
    expect(tsns(peer.poll())).toEqual([1, 2, 3, 4]);
    return peer;
  }

  it('doubles the window each round trip in slow start', () => {
    const peer = busy();
    expect(tsns(peer.say(sackChunk(4)))).toHaveLength(8);
    expect(tsns(peer.say(sackChunk(12)))).toHaveLength(16);
  });

  it('does not grow a window that is not being used', () => {
    const peer = new Puppet().connect();
    for (let tsn = 1; tsn < 50; tsn++) {
      peer.side.send(pattern(1000));
      peer.poll();
      peer.say(sackChunk(tsn));
    }
    expect(peer.side.stats.congestionWindow).toBe(4344);
  });

  it('retransmits on the third miss, once, and halves the window', () => {
    const peer = busy();
    peer.say(sackChunk(4));
    peer.say(sackChunk(12));
    expect(tsns(peer.say(sackChunk(12, gaps([2, 2]))))).not.toContain(13);
    // The same report again acknowledges nothing new, and is no miss.
    expect(tsns(peer.say(sackChunk(12, gaps([2, 2]))))).not.toContain(13);
    expect(tsns(peer.say(sackChunk(12, gaps([2, 3]))))).not.toContain(13);
    const before = peer.side.stats.congestionWindow;
    expect(tsns(peer.say(sackChunk(12, gaps([2, 4]))))).toEqual([13]);
    expect(peer.side.stats.congestionWindow).toBe(Math.floor((before + 1188) / 2));
    expect(tsns(peer.say(sackChunk(12, gaps([2, 12]))))).not.toContain(13);
  });

  it('takes one SACK for three later packets as three misses', () => {
    expect(tsns(busy().say(sackChunk(0, gaps([2, 4]))))).toContain(1);
  });

  it('on a timeout sends one packet and backs off, and at last gives up', () => {
    const peer = busy();
    const resent = peer.wait(200_000);
    expect(tsns(resent)).toEqual(Array(10).fill(1));
    expect(resent.slice(0, 6).map(({ at }) => at)).toEqual([
      1000, 3000, 7000, 15_000, 25_000, 35_000,
    ]);
    expect(peer.side.closed.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it('does not time a chunk that was retransmitted', () => {
    const peer = busy(4);
    peer.wait(1010);
    peer.say(sackChunk(4));
    expect(peer.side.stats).toMatchObject({
      smoothedRoundTripTime: undefined,
      retransmissionTimeout: 2000,
    });
  });

  it('is not fooled by delayed SACKs on a long, steady path', () => {
    const pair = new Pair({ delay: 200 }).connect();
    for (let round = 0; round < 40; round++) {
      pair.a.send('x', { urgent: round < 30 });
      pair.network.runFor(1000);
    }
    expect(pair.a.stats.retransmissions).toBe(0);
  });

  it('sends again what the peer has reneged on', () => {
    const peer = busy(4);
    peer.say(sackChunk(0, gaps([2, 3])));
    peer.say(sackChunk(1));
    // The tail-loss probe, and then the timeout.
    expect(tsns(peer.wait(1000))).toEqual([4, 2]);
    expect(tsns(peer.say(sackChunk(2)))).toEqual([3, 4]);
  });

  it('does so after one timeout, although later chunks keep arriving (§6.3.2 R3, R4)', () => {
    const peer = busy(4);
    peer.say(sackChunk(0, gaps([2, 4])));
    peer.say(sackChunk(1));
    const sent = [];
    for (let tsn = 5; tsn < 15 && !sent.includes(2); tsn++) {
      peer.side.send('x');
      sent.push(...tsns(peer.poll()));
      peer.say(sackChunk(1, gaps([4, tsn - 1])));
      sent.push(...tsns(peer.wait(100)));
    }
    expect(sent).toContain(2);
  });

  it('ignores a SACK that is out of date', () => {
    const peer = busy(4);
    peer.say(sackChunk(2));
    peer.say(sackChunk(1, { receiveWindow: 0 }));
    expect(peer.side.stats.bytesInFlight).toBe(2 * 1188);
    expect(peer.side.stats.peerReceiveWindow).toBeGreaterThan(0);
  });

  it('starts slowly again after an idle time', () => {
    const pair = new Pair().connect();
    pair.a.send(pattern(500_000));
    pair.network.runFor(10_000);
    expect(pair.a.stats.congestionWindow).toBeGreaterThan(100_000);
    pair.a.send('x');
    pair.network.runFor(0);
    expect(pair.a.stats.congestionWindow).toBe(4 * 1188);
  });

  it('after a path change forgets what it had learned, and resends at once (RFC 8261 §6.1)', () => {
    const peer = busy();
    peer.say(sackChunk(4));
    peer.side.association.handlePathChange(0);
    expect(tsns(peer.poll())).toEqual([5, 6, 7, 8]);
    expect(peer.side.stats).toMatchObject({ congestionWindow: 4344, retransmissionTimeout: 1000 });
  });
});

describe('heartbeats (§8.3)', () => {
  it('keep an idle association alive, and measure its round trip', () => {
    const pair = new Pair().connect();
    pair.network.runFor(320_000);
    expect(pair.sent('a', 'HEARTBEAT')).toHaveLength(10);
    expect(pair.a.stats.smoothedRoundTripTime).toBeCloseTo(20);
  });

  it('find a dead peer within three minutes', () => {
    const pair = new Pair().connect();
    pair.network.conditions.loss = 1;
    pair.network.runUntil(() => pair.a.closed, 180_000);
    expect(pair.a.closed.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it('are not sent while data flows, or when turned off', () => {
    const pair = new Pair({
      b: { timers: { heartbeatInterval: Number.POSITIVE_INFINITY } },
    }).connect();
    for (let round = 0; round < 10; round++) {
      pair.a.send('x');
      pair.network.runFor(20_000);
    }
    expect(pair.log.flatMap((packet) => packet.names)).not.toContain('HEARTBEAT');
  });
});
