import { Network } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { Cubic } from '../src/path/cubic.ts';
import { Flow, link, measure } from './support/flow.ts';
import { Pair, pattern } from './support/pair.ts';

const RENO = { congestionControl: 'reno' };

describe('time-based loss detection (RFC 8985)', () => {
  function warm(options = {}) {
    const pair = new Pair(options).connect();
    pair.a.send(pattern(100_000));
    pair.network.runUntil(() => pair.b.messages.length === 1 && pair.a.stats.bytesInFlight === 0);
    pair.log.length = 0;
    return pair;
  }

  /** Loses the chunks at these places of a message, as often as each is named. Returns its delay. */
  function sendLosing(pair: Pair, chunks: number, places: number[]) {
    const start = pair.now;
    pair.drop = ({ data }) => {
      const index = places.indexOf(data[0]?.fragmentNumber);
      return index >= 0 && places.splice(index, 1).length > 0;
    };
    pair.a.send(pattern(chunks * 1168));
    pair.network.runUntil(() => pair.b.messages.length === 2);
    expect([places, pair.a.stats.retransmissionTimeouts]).toEqual([[], 0]);
    return pair.now - start;
  }

  it('finds a loss that only one packet follows, a quarter of a round trip later', () => {
    expect(sendLosing(warm(), 2, [0])).toBe(35);
  });

  it.each([
    ['in a stream of data', 300, [5, 5, 5]],
    ['that is the tail', 6, [2, 2]],
  ])('finds a lost retransmission %s', (_name, chunks, places) => {
    const pair = warm();
    const lost = places.length;
    sendLosing(pair, chunks, places);
    expect(pair.a.stats.retransmissions).toBe(lost);
  });

  it('probes for a lost tail, and so finds all of it (§7)', () => {
    const pair = warm();
    expect(sendLosing(pair, 10, [6, 7, 8, 9])).toBeLessThan(150);
    expect(pair.a.stats).toMatchObject({ tailLossProbes: 1, retransmissions: 4 });
  });

  it.each([
    ['a loss that the probe repaired', 'I-DATA', true],
    ['a lost SACK', 'SACK', false],
  ])('after %s (%s), reduces the window: %s (§7.4.2)', (_name, chunkName, reduces) => {
    const pair = warm();
    const before = pair.a.stats.congestionWindow;
    pair.dropNext(chunkName);
    for (const text of ['probed', 'later']) {
      pair.a.send(text, { urgent: true });
      pair.network.runUntil(() => pair.b.texts.includes(text) && pair.a.stats.bytesInFlight === 0);
    }
    expect([pair.a.stats.tailLossProbes, pair.a.stats.congestionWindow < before]).toEqual([
      1,
      reduces,
    ]);
  });

  it('does not probe with a message that may not be retransmitted', () => {
    const pair = warm();
    pair.dropNext('I-DATA');
    pair.a.send('once', { maxRetransmissions: 0 });
    pair.network.runFor(5000);
    expect(pair.sent('a', 'I-DATA')).toHaveLength(1);
  });

  it('learns to wait for reordered packets (§6.2, step 4)', () => {
    const network = new Network({ ...link(10, 40, 10), jitter: 15 });
    const flow = new Flow(network, { receiveWindow: 200_000 });
    network.runFor(5000);
    const { retransmissions } = flow.sender.stats();
    expect(measure(network, 3000, flow)[0]).toBeGreaterThan(8);
    expect(flow.sender.stats().retransmissions).toBe(retransmissions);
  });

  it('repairs more gaps than a SACK can report, without a timeout', () => {
    const pair = new Pair({ delay: 50, both: { receiveWindow: 16 << 20 } }).connect();
    pair.drop = ({ data: [chunk], at }) => at > 1000 && at < 1200 && chunk?.tsn % 2 === 0;
    pair.a.send(pattern(8_000_000));
    pair.network.runUntil(() => pair.b.messages.length === 1, 5000);
    expect(pair.log.some(({ names, bytes }) => names[0] === 'SACK' && bytes.length === 1200)).toBe(
      true,
    );
    expect(pair.a.stats.retransmissionTimeouts).toBe(0);
  });
});

describe('pacing', () => {
  function largestBurst(delay: number) {
    const pair = new Pair({ delay }).connect();
    pair.a.send(pattern(300_000));
    pair.network.runUntil(() => pair.b.messages.length === 1 && pair.a.stats.bytesInFlight === 0);
    pair.log.length = 0;
    pair.a.send(pattern(100_000));
    pair.network.runFor(0);
    return pair.log.length;
  }

  it('spreads a window over a long round trip', () => {
    expect(largestBurst(50)).toBeLessThan(20);
  });

  it('holds nothing back on a short one', () => {
    expect(largestBurst(0.25)).toBe(86);
  });
});

describe('CUBIC (RFC 9438)', () => {
  it('falls to 0.7, is back at the old window after K seconds, and then goes beyond it', () => {
    const roundTrip = { isLong: true, showsQueue: false, latest: 100, smoothed: 100 };
    const cubic = new Cubic({ segmentSize: 1000, roundTrip });
    cubic.onAcknowledged(1_996_000, true, false, 0);
    roundTrip.showsQueue = true;
    cubic.onLoss();
    cubic.onLoss();
    expect(cubic.window).toBe(700_000);

    // With fast convergence W_max is 850 segments, so K is the cube root of 150 / 0.4: 7.2 s.
    const segments = Array.from({ length: 150 }, (_, round) => {
      cubic.onAcknowledged(cubic.window, true, false, 100 * round);
      return Math.round(cubic.window / 1000);
    });
    expect([segments[35], segments[71], segments[143]]).toEqual([831, 850, 999]);
  });

  it('is not chosen by a name that does not exist', () => {
    expect(() => new Pair({ a: { congestionControl: 'bbr' } })).toThrow(/'cubic' or 'reno'/);
  });

  it('outruns Reno at 50 ms with 1% loss, with no timeout', () => {
    const [cubic, reno] = [{}, RENO].map((options) => {
      const network = new Network({ delay: 25, loss: 0.01 });
      const flow = new Flow(network, options);
      const [rate] = measure(network, 30_000, flow);
      expect(flow.sender.stats().retransmissionTimeouts).toBe(0);
      return rate;
    });
    expect(cubic / reno).toBeGreaterThan(1.3);
  });

  it('fills 200 Mbit/s at 100 ms within two seconds, and slow start loses little', () => {
    const network = new Network(link(200, 100, 0.25));
    const flow = new Flow(network);
    network.runFor(2000);
    expect(measure(network, 1500, flow)[0]).toBeGreaterThan(0.85 * 200);
    const { retransmissions, packetsSent, retransmissionTimeouts } = flow.sender.stats();
    expect([retransmissions < 0.05 * packetsSent, retransmissionTimeouts]).toEqual([true, 0]);
  }, 60_000);

  it('goes on with slow start after a passing delay, whose end reorders packets (§4.9.2)', () => {
    const network = new Network(link(50, 100, 1));
    const flow = new Flow(network);
    network.after(450, () => Object.assign(network.conditions, { delay: 65 }));
    network.after(1200, () => Object.assign(network.conditions, { delay: 50 }));
    network.runFor(2500);
    expect(measure(network, 500, flow)[0]).toBeGreaterThan(45);
  });

  it.each([1, 0.25])('leaves a later Reno flow a third of a link with a queue of %d', (queue) => {
    const network = new Network(link(5, 50, queue));
    const cubic = new Flow(network);
    network.runFor(3000);
    const reno = new Flow(network, RENO, 2);
    const rates = measure(network, 20_000, cubic, reno);
    expect(Math.min(...rates) / (rates[0] + rates[1])).toBeGreaterThan(1 / 3);
  });
});
