import { SeededRandom } from '@sealane/simulator';
import { SealaneError } from '@sealane/wire';
import { describe, expect, it } from 'vitest';
import { OutgoingStream } from '../src/send/outgoing-stream.ts';
import { StreamHeap } from '../src/send/stream-heap.ts';
import { MODES, Pair, pattern, piece, ScriptedSource } from './support/pair.ts';

function bytesByStream(pair: Pair) {
  const totals: number[] = [];
  for (const { streamId, bytes } of pair.b.eventsOf('data')) {
    totals[streamId] = (totals[streamId] ?? 0) + bytes.length;
  }
  return totals;
}

describe.each(MODES)('stream schedulers (RFC 8260 §3) with $mode', ({ interleaving }) => {
  const connect = (scheduler) => new Pair({ both: { interleaving, scheduler } }).connect();

  function orderOf(scheduler, priorities: number[]) {
    const pair = connect(scheduler);
    for (const [streamId, priority] of priorities.entries()) {
      for (let count = 0; count < 3; count++) pair.a.send(`${streamId}`, { streamId, priority });
    }
    pair.network.runFor(100);
    return pair.b.texts.join('');
  }

  it('round-robin takes turns, whatever the priorities', () => {
    expect(orderOf('round-robin', [1, 1000, 5])).toBe('012012012');
  });

  it('priority serves the highest first, and equals in turn', () => {
    expect(orderOf('priority', [1, 9, 1000, 9])).toBe('222131313000');
  });

  it('priority follows the message that is next on a stream', () => {
    const pair = connect('priority');
    pair.a.send('high', { streamId: 0, priority: 9 });
    pair.a.send('low', { streamId: 0, priority: 1 });
    pair.a.send('middle', { streamId: 1, priority: 5 });
    pair.network.runFor(100);
    expect(pair.b.texts).toEqual(['high', 'middle', 'low']);
  });

  it('weighted-fair shares bytes by weight, whatever the size of the messages', () => {
    const pair = connect('weighted-fair');
    const streams = [
      [100, 5000],
      [200, 200],
      [400, 1500],
    ];
    for (const [streamId, [priority, size]] of streams.entries()) {
      const message = pattern(size);
      for (let sum = 0; sum < 500_000; sum += size) pair.a.send(message, { streamId, priority });
    }
    pair.network.runUntil(() => pair.b.stats.bytesReceived > 700_000);
    const [one, two, four] = bytesByStream(pair);
    expect([two / one, four / one]).toEqual([expect.closeTo(2, 0.5), expect.closeTo(4, 0.3)]);
  });

  it('weighted-fair gives a stream no credit for having been idle', () => {
    const pair = connect('weighted-fair');
    for (let count = 0; count < 200; count++) pair.a.send(pattern(1000), { streamId: 0 });
    pair.network.runFor(5000);
    for (const streamId of [1, 0]) {
      for (let count = 0; count < 10; count++) pair.a.send(pattern(1000), { streamId });
    }
    pair.network.runFor(5000);
    const firstTen = pair.b.messages.slice(200, 210);
    expect(firstTen.filter(({ streamId }) => streamId === 0)).toHaveLength(5);
  });
});

it('refuses an unknown scheduler, and a priority out of range', () => {
  expect(() => new Pair({ a: { scheduler: 'fifo' } })).toThrow(
    /round-robin, priority, weighted-fair/,
  );
  expect(() => new Pair().a.send('x', { priority: 0 })).toThrow(/priority must be/);
});

it('the heap of streams agrees with a stable sort', () => {
  const random = new SeededRandom(1);
  const streams = Array.from({ length: 50 }, (_, id) => new OutgoingStream(id));
  const heap = new StreamHeap();
  let model: OutgoingStream[] = [];
  for (let step = 0; step < 5000; step++) {
    if (random.chance(0.3)) {
      heap.removeFirst();
      model.shift();
    } else {
      const stream = streams[random.integer(0, 49)];
      heap.place(stream, random.integer(0, 9));
      model = [...model.filter((other) => other !== stream), stream].sort(
        (x, y) => x.rank - y.rank,
      );
    }
    expect(heap.first).toBe(model[0]);
  }
});

describe('send-failed (RFC 6458 §6.1.11)', () => {
  const failures = ({ a }: Pair) =>
    a.eventsOf('send-failed').map(({ context, sent }) => [context, sent]);

  it('comes once for each message with a context that is given up, and for no other', () => {
    const pair = new Pair().connect();
    pair.drop = ({ data }) => data.some(({ ppid }) => ppid === 1);
    pair.a.send(pattern(3000), { ppid: 1, maxRetransmissions: 0, context: 'lost' });
    pair.a.send('no context', { ppid: 1, maxRetransmissions: 0 });
    pair.network.runFor(5000);
    pair.a.send(new ScriptedSource('abandon'), { context: 'never begun' });
    pair.a.send(new ScriptedSource(piece(2000), 'abandon'), { context: 'cut short' });
    pair.a.send(pattern(3000), { context: 'delivered' });
    pair.network.runFor(5000);
    pair.a.association.shutdown(pair.now);
    pair.network.runUntil(() => pair.a.closed);
    expect(failures(pair)).toEqual([
      ['lost', true],
      ['never begun', false],
      ['cut short', true],
    ]);
  });

  it('comes before `closed` for what was in flight or queued', () => {
    const pair = new Pair().connect();
    pair.a.send('in flight', { context: 1 });
    pair.network.runFor(1);
    pair.a.send('queued', { context: 2 });
    pair.a.association.abort(new SealaneError('ERR_TEST', 'enough'), pair.now);
    pair.network.runFor(1);
    expect(failures(pair)).toEqual([
      [1, true],
      [2, false],
    ]);
  });
});
