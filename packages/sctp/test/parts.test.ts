import { SeededRandom } from '@sealane/simulator';
import { DecodeError } from '@sealane/wire';
import { describe, expect, it } from 'vitest';
import { decodePacket } from '../src/index.ts';
import { encodeForwardTsn } from '../src/packet/forward-tsn.ts';
import { tsnAfter } from '../src/packet/numbers.ts';
import { encodeParameters } from '../src/packet/parameter.ts';
import { Reno } from '../src/path/congestion.ts';
import { RoundTripEstimator } from '../src/path/round-trip.ts';
import { TsnTracker } from '../src/receive/tsn-tracker.ts';
import { ReceiveWindow } from '../src/receive/window.ts';
import { dataChunk, forge, Puppet, sackChunk } from './support/forge.ts';

const hex = (bytes) => Buffer.from(bytes).toString('hex');

describe('codecs', () => {
  it('write the SACK of the example in RFC 9260 §3.3.4', () => {
    const tracker = new TsnTracker(10);
    for (const tsn of [10, 11, 12, 14, 15, 17]) tracker.add(tsn);
    const chunk = sackChunk(tracker.cumulative, {
      receiveWindow: 4660,
      gapBlocks: tracker.gapBlocks(9),
    });
    expect(hex(chunk)).toBe('030000180000000c00001234000200000002000300050005');
  });

  it('put the PPID in the first I-DATA fragment, and the fragment number in the others', () => {
    const fields = { streamId: 2, messageNumber: 3, ppid: 4, fragmentNumber: 5, ending: false };
    expect(hex(dataChunk(true, 1, 'a', fields))).toBe('400200150000000100020000000000030000000461');
    expect(hex(dataChunk(true, 1, 'a', { ...fields, beginning: false, unordered: true }))).toBe(
      '400400150000000100020000000000030000000561',
    );
  });

  it('write both kinds of FORWARD TSN', () => {
    const forward = {
      newCumulativeTsn: 9,
      skipped: [{ streamId: 1, unordered: true, messageNumber: 0x10002 }],
    };
    expect(hex(encodeForwardTsn(192, forward))).toBe('c000000c0000000900010002');
    expect(hex(encodeForwardTsn(194, forward))).toBe('c2000010000000090001000100010002');
  });

  it('pad every parameter but the last', () => {
    const parameter = { type: 1, value: Uint8Array.of(7) };
    expect(hex(encodeParameters([parameter, parameter]))).toBe('00010005070000000001000507');
  });

  it('decode random chunks, or throw a DecodeError and nothing else', () => {
    const random = new SeededRandom(1);
    const outcomes = new Set();
    for (let round = 0; round < 5000; round++) {
      const chunk = random
        .bytes(random.integer(4, 40))
        .map((byte) => (random.chance(0.5) ? 0 : byte % 16));
      chunk.set([
        random.chance(0.7) ? round % 16 : [64, 130, 192, 194][round % 4],
        0,
        0,
        chunk.length,
      ]);
      try {
        outcomes.add(typeof decodePacket(forge(chunk[0] === 1 ? 0 : 1, [chunk])));
      } catch (error) {
        outcomes.add(error.constructor);
      }
    }
    expect(outcomes).toEqual(new Set(['object', DecodeError]));
  });
});

describe('the TSN tracker', () => {
  it('agrees with a plain set, across the wrap', () => {
    const random = new SeededRandom(1);
    const base = 2 ** 32 - 300;
    const tracker = new TsnTracker(base);
    const arrived = new Set();
    let next = 0;
    for (let round = 0; round < 2000; round++) {
      const index = Math.max(next + random.integer(-3, 30), 0);
      const known = index < next || arrived.has(index);
      expect(tracker.place(tsnAfter(base, index)) === 'duplicate').toBe(known);
      if (index >= next && random.chance(0.02)) {
        tracker.forward(tsnAfter(base, index));
        next = index + 1;
      } else if (!known) {
        tracker.add(tsnAfter(base, index));
        arrived.add(index);
      }
      while (arrived.has(next)) next++;
      const blocks = [];
      for (let offset = 1; offset < 40; offset++) {
        if (!arrived.has(next - 1 + offset)) continue;
        if (blocks.at(-1)?.end === offset - 1) blocks.at(-1).end = offset;
        else blocks.push({ start: offset, end: offset });
      }
      expect([tracker.cumulative, tracker.gapBlocks(99)]).toEqual([
        tsnAfter(base, next - 1),
        blocks,
      ]);
    }
    expect(next).toBeGreaterThan(600);
  });

  it('bounds its gaps, and still takes the next TSN', () => {
    const tracker = new TsnTracker(1);
    for (let tsn = 2; tsn <= 4096; tsn += 2) tracker.add(tsn);
    expect([tracker.place(5000), tracker.place(1)]).toEqual(['out-of-reach', 'unblocking']);
  });
});

describe('the receive window', () => {
  it('neither advertises nor announces a sliver', () => {
    const window = new ReceiveWindow(10_000, 1200);
    window.hold(10_000);
    window.lend(10_000);
    window.release(1199);
    expect([window.updateDue, window.advertise()]).toEqual([false, 0]);
    window.release(1);
    expect([window.updateDue, window.advertise(), window.updateDue]).toEqual([true, 1200, false]);
  });
});

describe('the round-trip estimator (RFC 9260 §6.3.1)', () => {
  it('follows rules C1 to C7', () => {
    const estimator = new RoundTripEstimator({ initialRto: 1000, minRto: 400, maxRto: 3000 });
    const timeouts = [estimator.timeout];
    for (const sample of [400, 800]) {
      estimator.measure(sample);
      timeouts.push(estimator.timeout);
    }
    for (let count = 0; count < 2; count++) estimator.backOff();
    timeouts.push(estimator.timeout);
    for (let count = 0; count < 100; count++) estimator.measure(1);
    expect([...timeouts, estimator.timeout]).toEqual([1000, 1200, 450 + 4 * 250, 3000, 400]);
  });
});

describe('congestion avoidance (RFC 9260 §7.2.2)', () => {
  it('gains one chunk for each window acknowledged, and only when the window is in use', () => {
    const control = new Reno({ segmentSize: 1000 });
    control.onAcknowledged(6000, true, false);
    control.onLoss();
    control.onAcknowledged(1000, true, false);
    const windows = [control.window];
    for (const [bytes, limited] of [
      [5999, true],
      [1, true],
      [50_000, false],
    ]) {
      control.onAcknowledged(bytes, limited, false);
      windows.push(control.window);
    }
    expect(windows).toEqual([6000, 6000, 7000, 7000]);
  });
});

describe('unordered message identifiers', () => {
  it('may wrap, and old unfinished messages are given up on the way', () => {
    const peer = new Puppet({ interleaving: true }).connect();
    let tsn = 1;
    peer.say(peer.data(tsn++, 'never finished', { unordered: true, ending: false }));
    for (const messageNumber of [2 ** 30, 2 ** 31, 3 * 2 ** 30, 2 ** 32 - 1, 0]) {
      const fields = { unordered: true, messageNumber };
      peer.say(peer.data(tsn++, 'a', { ...fields, ending: false }));
      peer.say(peer.data(tsn++, 'b', { ...fields, beginning: false, fragmentNumber: 1 }));
    }
    expect([peer.side.texts, peer.side.stats.receiveWindow]).toEqual([
      Array(5).fill('ab'),
      1 << 20,
    ]);
  });
});
