import { SealaneError } from '@sealane/wire';
import { describe, expect, it } from 'vitest';
import { Pair } from './support/pair.ts';

const KIB = 1024;
const MIB = 1024 * KIB;
const BLOCK = { bytes: new Uint8Array(64 * KIB), last: false };

/** A sends one endless message to B, whose window starts at 64 KiB. */
function flood({ limit = 512 * KIB, available = MIB, delay = 50, ...conditions } = {}) {
  const budget = { available };
  const pair = new Pair({
    delay,
    ...conditions,
    b: { receiveWindow: 64 * KIB, partialDeliveryPoint: 0, windowGrowth: { limit, budget } },
  });
  pair.logging = false;
  const source = { stopped: false, pull: () => (source.stopped ? 'wait' : BLOCK) };
  pair.connect().a.send(source);
  return { pair, source, budget, grownBy: () => available - budget.available };
}

describe('the receive window', () => {
  it('grows with the path up to its limit', () => {
    const { pair, grownBy } = flood();
    pair.network.runFor(1500);
    expect(grownBy()).toBe(448 * KIB);
    expect(pair.a.stats.bytesInFlight).toBeGreaterThan(400 * KIB);
  });

  it('grows no further than the budget, which gets it back at the close', () => {
    const { pair, budget } = flood({ available: 100 * KIB });
    pair.network.runFor(2000);
    expect(budget.available).toBe(0);
    expect(pair.a.stats.bytesInFlight).toBeLessThan(170 * KIB);
    pair.b.association.abort(new SealaneError('ERR_TEST', 'enough'), pair.now);
    expect(budget.available).toBe(100 * KIB);
  });

  it('does not grow on a path that it already covers', () => {
    const { pair, grownBy } = flood({ rate: 100, queue: 100 * KIB });
    pair.network.runFor(5000);
    expect([pair.b.stats.bytesReceived > 400_000, grownBy()]).toEqual([true, 0]);
  });

  it('does not grow for a reader that lags', () => {
    const { pair, grownBy } = flood();
    pair.b.paused = true;
    pair.network.runFor(2000);
    for (let reads = 0; reads < 400; reads++) {
      pair.b.association.release(1000);
      pair.network.runFor(10);
    }
    expect([pair.b.stats.bytesReceived > 300_000, grownBy()]).toEqual([true, 0]);
  });

  it('goes back to the budget when idle, tells the peer, and can grow again', () => {
    const { pair, source, grownBy } = flood();
    pair.network.runFor(1500);
    source.stopped = true;
    pair.network.runFor(25_000);
    expect(grownBy()).toBe(0);
    expect(pair.a.stats.peerReceiveWindow).toBeLessThanOrEqual(64 * KIB);
    source.stopped = false;
    pair.a.association.resume(0);
    pair.network.runFor(2000);
    expect([grownBy(), pair.b.stats.discards.window]).toEqual([448 * KIB, 0]);
  });

  it('grows from 1 MiB fast enough to fill 200 Mbit/s at 100 ms within two seconds', () => {
    const windowGrowth = { limit: 16 * MIB, budget: { available: 16 * MIB } };
    const pair = new Pair({ delay: 50, rate: 25_000, queue: 2.5e6, b: { windowGrowth } });
    pair.logging = false;
    pair.connect().a.send({ pull: () => BLOCK });
    pair.network.runFor(2000);
    const before = pair.b.stats.bytesReceived;
    pair.network.runFor(200);
    expect(pair.b.stats.bytesReceived - before).toBeGreaterThan(0.85 * 200 * 25_000);
  });
});
