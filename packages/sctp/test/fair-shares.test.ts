import { describe, expect, it } from 'vitest';
import { ReceiveWindow } from '../src/receive/window.ts';
import { Pair, pattern } from './support/pair.ts';

describe('the weighted-fair scheduler without I-DATA', () => {
  it('does not hold against a stream what it sent while no other was waiting', () => {
    const pair = new Pair({ both: { interleaving: false } }).connect();
    pair.logging = false;
    pair.a.send(pattern(300_000));
    pair.network.runFor(5000);
    for (let count = 0; count < 200; count++) pair.a.send(pattern(1000), { streamId: 1 });
    pair.a.send('small');
    pair.network.runUntil(() => pair.b.messages.length === 202);
    expect(pair.b.texts.indexOf('small')).toBeLessThan(4);
  });
});

describe('a window that has grown', () => {
  function mostHeld(growth: number) {
    const window = new ReceiveWindow(10_000, 1200);
    window.resize(growth);
    let held = 0;
    for (; window.admits('unblocking'); held += 1000) window.hold(1000);
    return held;
  }

  it('lets a peer that ignores it hold only as much more as the budget gave', () => {
    expect(mostHeld(100_000) - mostHeld(0)).toBe(100_000);
  });
});
