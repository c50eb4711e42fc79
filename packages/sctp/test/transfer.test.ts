import { describe, expect, it } from 'vitest';
import {
  AUTHENTICATED,
  MODES,
  Pair,
  pattern,
  piece,
  ScriptedSource,
  sameBytes,
} from './support/pair.ts';

const FAULTS = { loss: 0.1, duplication: 0.1, jitter: 30 };

describe.each(MODES)('with $mode', ({ interleaving }) => {
  it('delivers everything once and in order under 10% loss, duplication and reordering', () => {
    for (let seed = 1; seed <= 40; seed++) {
      const both = {
        interleaving,
        receiveWindow: [1500, 20_000, 1 << 20][seed % 3],
        partialDeliveryPoint: [0, 3000, 65_536, 65_536][seed % 4],
        initialTsn: seed % 2 ? 2 ** 32 - 50 : 2 ** 31 - 50,
        ...(seed % 5 === 0 && AUTHENTICATED),
      };
      const pair = new Pair({ both, seed, ...FAULTS });
      pair.logging = false;
      const { random } = pair.network;
      const plan = Array.from({ length: 60 }, (_, ppid) => ({
        ppid,
        streamId: random.integer(0, 3),
        unordered: random.chance(0.3),
        bytes: pattern(random.integer(1, random.chance(0.3) ? 12_000 : 300), ppid),
      }));
      for (const side of [pair.a, pair.b])
        for (const message of plan) side.send(message.bytes, message);
      pair.a.association.shutdown(0);
      pair.connect().network.runUntil(() => pair.a.closed && pair.b.closed, 3_600_000);

      for (const { messages, closed, stats } of [pair.a, pair.b]) {
        expect(closed.error, `seed ${seed}`).toBeUndefined();
        expect(messages.map(({ ppid }) => ppid).sort((x, y) => x - y)).toEqual(
          plan.map(({ ppid }) => ppid),
        );
        expect(messages.every(({ ppid, bytes }) => sameBytes(bytes, plan[ppid].bytes))).toBe(true);
        for (let stream = 0; stream < 4; stream++) {
          const ordered = (list) =>
            list.filter((m) => m.streamId === stream && !m.unordered).map(({ ppid }) => ppid);
          expect(ordered(messages)).toEqual(ordered(plan));
        }
        expect([stats.receiveWindow, stats.bytesInFlight]).toEqual([both.receiveWindow, 0]);
      }
    }
  });

  it('scenario 4: every size from 1 to 4000 bytes fits the packet size, bundled and retransmitted', () => {
    const both = { interleaving, maxPacketSize: 1231, ...(interleaving && AUTHENTICATED) };
    const pair = new Pair({ both, loss: 0.03 });
    let largest = 0;
    pair.network.filter = ({ bytes }) => {
      largest = Math.max(largest, bytes.length);
      return true;
    };
    for (let size = 1; size <= 4000; size++) {
      pair.a.send(pattern(size, size));
      pair.b.send(pattern(1 + (size % 200)));
    }
    pair.connect().network.runUntil(() => pair.b.messages.length === 4000);
    expect(largest).toBe(1228);
    expect(pair.a.stats.retransmissions).toBeGreaterThan(100);
    expect(
      pair.b.messages.every(({ bytes }, at) => sameBytes(bytes, pattern(at + 1, at + 1))),
    ).toBe(true);
  });

  it('scenario 5: 70,000 ordered messages pass the wrap of the TSN, and message number 65,535', () => {
    const pair = new Pair({
      both: { interleaving, initialTsn: 2 ** 32 - 100 },
      loss: 0.1,
      jitter: 15,
    });
    pair.logging = false;
    for (let ppid = 0; ppid < 70_000; ppid++) pair.a.send('x', { ppid });
    pair.connect().network.runUntil(() => pair.b.messages.length === 70_000);
    expect(pair.b.messages.every(({ ppid }, index) => ppid === index)).toBe(true);
    expect(pair.a.association.tsnsSent).toBe(70_000);
  });

  it('puts small messages of one tick in one packet, and does not split one that fits a packet', () => {
    const pair = new Pair({ both: { interleaving } }).connect();
    for (let count = 0; count < 5; count++) pair.a.send(pattern(100));
    pair.a.send(pattern(1000));
    expect(pair.a.association.bufferedAmount(0)).toBe(1500);
    pair.network.runFor(0);
    expect(pair.log.slice(4).map(({ data }) => data.length)).toEqual([5, 1]);
    expect(pair.a.association.bufferedAmount(0)).toBe(0);
  });

  it('lets other streams and unordered messages pass a lost one', () => {
    const pair = new Pair({ both: { interleaving } }).connect();
    pair.dropNext(({ data }) => data.length > 0);
    pair.a.send('lost');
    pair.network.runFor(1);
    pair.a.send('blocked');
    pair.a.send('unordered', { unordered: true });
    pair.network.runFor(1);
    pair.a.send('other stream', { streamId: 1 });
    pair.network.runFor(2000);
    expect(pair.b.texts).toEqual(['unordered', 'other stream', 'lost', 'blocked']);
  });

  it('takes turns between streams', () => {
    const pair = new Pair({ both: { interleaving } }).connect();
    for (const streamId of [1, 1, 1, 2, 2, 3]) pair.a.send('x', { streamId });
    pair.network.runFor(100);
    expect(pair.b.messages.map(({ streamId }) => streamId)).toEqual([1, 2, 3, 1, 2, 1]);
  });

  it('sends urgent messages first, in their own order, and past a source that has not started', () => {
    const pair = new Pair({ both: { interleaving } }).connect();
    pair.a.send(new ScriptedSource());
    pair.network.runFor(1);
    pair.a.send('ordinary', { streamId: 1 });
    pair.a.send('first', { urgent: true });
    pair.a.send('second', { urgent: true });
    pair.network.runFor(100);
    expect(pair.b.texts).toEqual(['first', 'second', 'ordinary']);
  });

  it(`lets ${interleaving ? 'a' : 'no'} message of another stream pass one in progress`, () => {
    const pair = new Pair({ both: { interleaving } }).connect();
    const source = new ScriptedSource(piece(3000));
    pair.a.send(source, { streamId: 1 });
    pair.network.runFor(100);
    pair.a.send('same stream', { streamId: 1, urgent: true, unordered: true });
    pair.a.send('other stream', { urgent: true });
    pair.network.runFor(1000);
    expect(pair.b.texts).toEqual(interleaving ? ['other stream'] : []);

    source.feed(piece(1, true));
    pair.a.association.resume(1);
    pair.network.runFor(1000);
    expect(pair.b.messages).toHaveLength(3);
  });

  it('pulls a source only as the network takes it, and settles pieces in order', () => {
    const pair = new Pair({ both: { interleaving } }).connect();
    const pulled = [];
    const settled = [];
    pair.a.send({
      pull: () => pulled[pulled.push(piece(16_000, pulled.length === 19)) - 1],
      settle: (settledPiece, delivered) => settled.push([pulled.indexOf(settledPiece), delivered]),
    });
    pair.network.runFor(5);
    expect([pulled.length, settled.length]).toEqual([1, 0]);
    pair.network.runFor(1000);
    expect(settled).toEqual(pulled.map((_, index) => [index, true]));
    expect(pair.b.messages[0].bytes.length).toBe(320_000);
  });

  it('does not settle a piece that only a gap block has acknowledged', () => {
    const pair = new Pair({ both: { interleaving } }).connect();
    const source = new ScriptedSource(piece(10, true));
    pair.dropNext(({ data }) => data.length > 0);
    pair.a.send('lost', { streamId: 1 });
    pair.network.runFor(1);
    pair.a.send(source);
    pair.network.runFor(25);
    expect([pair.b.messages.length, source.calls]).toEqual([1, []]);
    pair.network.runFor(2000);
    expect(source.calls).toEqual(['delivered 10']);
  });
});

it('refuses an empty message, a bad PPID and a negative limit', () => {
  const { a } = new Pair();
  expect(() => a.send('')).toThrow(/empty message/);
  expect(() => a.send('x', { ppid: 2 ** 32 })).toThrow(/ppid/);
  expect(() => a.send('x', { lifetime: -1 })).toThrow(/0 or more/);
});

it('aborts if a source gives an empty piece', () => {
  const pair = new Pair().connect();
  pair.a.send(new ScriptedSource(piece(0, true)));
  pair.network.runFor(100);
  expect(pair.a.closed.error.code).toBe('ERR_SCTP_EMPTY_MESSAGE');
  expect(pair.b.closed).toBeDefined();
});
