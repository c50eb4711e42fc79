import { describe, expect, it } from 'vitest';
import { ChunkType } from '../src/packet/chunk.ts';
import { encodeForwardTsn } from '../src/packet/forward-tsn.ts';
import { names, Puppet, sackChunk } from './support/forge.ts';
import { MODES, Pair, pattern, piece, ScriptedSource, sameBytes } from './support/pair.ts';

const hasData = ({ data }) => data.length > 0;

describe.each(MODES)('PR-SCTP with $mode', ({ mode, interleaving }) => {
  const forwardName = interleaving ? 'I-FORWARD-TSN' : 'FORWARD TSN';
  const forwardType = interleaving ? ChunkType.iForwardTsn : ChunkType.forwardTsn;
  const connect = (b = {}) => new Pair({ both: { interleaving }, b }).connect();

  it.each([0, 2])(
    'gives up after %i retransmissions, and the stream goes on (RFC 7496)',
    (limit) => {
      const pair = connect();
      pair.drop = ({ data }) => data[0]?.ppid === 1;
      pair.a.send('doomed', { ppid: 1, maxRetransmissions: limit });
      pair.network.runFor(1);
      pair.a.send('next');
      pair.network.runUntil(() => pair.b.messages.length > 0);
      expect(pair.sent('a', mode).filter(({ ppid }) => ppid === 1)).toHaveLength(limit + 1);
      expect([pair.b.texts, pair.a.stats.messagesAbandoned]).toEqual([['next'], 1]);
    },
  );

  it('retransmits only within the lifetime, and repeats a lost FORWARD TSN', () => {
    const pair = connect();
    pair.drop = (packet) =>
      hasData(packet) || (packet.names.includes(forwardName) && pair.now < 5000);
    pair.a.send('doomed', { lifetime: 1500 });
    pair.a.association.notifyWhenDry();
    pair.network.runUntil(() => pair.a.eventsOf('sender-dry').length > 0);
    expect([pair.sent('a', mode).length, pair.sent('a', forwardName).length]).toEqual([2, 2]);
  });

  /** Sends a message every 10 ms through an outage of 5 s. Returns how old each is as it arrives. */
  function agesAfterOutage(options) {
    const pair = connect();
    pair.drop = () => true;
    for (let count = 0; count < 500; count++) {
      pair.a.send(`${pair.now}`.padEnd(1000), { unordered: true, ...options });
      pair.network.runFor(10);
    }
    pair.drop = undefined;
    pair.a.association.notifyWhenDry();
    pair.network.runUntil(() => pair.a.eventsOf('sender-dry').length > 0);
    return pair.b.messages.map(({ at, bytes }) => at - Number(bytes.toString()));
  }

  it('still sends what was queued during an outage, although it allows no retransmission', () => {
    const ages = agesAfterOutage({ maxRetransmissions: 0 });
    expect(ages.length).toBeGreaterThan(480);
    expect(Math.max(...ages)).toBeGreaterThan(4000);
  });

  it('drops what has outlived its lifetime in the queue during an outage', () => {
    expect(agesAfterOutage({ lifetime: 100 })).toEqual([]);
    const ages = agesAfterOutage({ lifetime: 4000 });
    expect(ages.length).toBeGreaterThan(0);
    // The path itself takes 10 ms.
    expect(Math.max(...ages)).toBeLessThanOrEqual(4010);
  });

  it('spends no number on a message that expires or is given up before it starts', () => {
    const pair = new Pair({ both: { interleaving } });
    const [expired, withdrawn] = [
      new ScriptedSource(piece(5, true)),
      new ScriptedSource('abandon'),
    ];
    pair.a.send(expired, { lifetime: 5 });
    pair.a.send(withdrawn);
    pair.a.send('first');
    pair.connect().network.runFor(1000);
    expect(pair.sent('a', mode)).toMatchObject([{ messageNumber: 0 }]);
    expect([expired.calls, withdrawn.calls]).toEqual([['discard'], ['discard']]);
    expect(pair.sent('a', forwardName)).toEqual([]);
  });

  it('sends a message with a lifetime of 0 once, if it can go at once', () => {
    const pair = connect();
    pair.a.send('now', { lifetime: 0 });
    pair.network.runFor(100);
    expect(pair.b.texts).toEqual(['now']);
  });

  it.each([
    { unordered: false, partialDeliveryPoint: 0 },
    { unordered: true, partialDeliveryPoint: 0 },
    { unordered: false, partialDeliveryPoint: 65_536 },
    { unordered: true, partialDeliveryPoint: 65_536 },
  ])(
    'drops the head of a message whose tail was never sent: %j',
    ({ unordered, partialDeliveryPoint }) => {
      const pair = connect({ partialDeliveryPoint });
      const source = new ScriptedSource(piece(3000));
      pair.a.send(source, { unordered });
      pair.a.send('next');
      pair.network.runFor(1000);
      source.feed('abandon');
      pair.a.association.resume(0);
      pair.network.runFor(100);
      expect(source.calls).toEqual(['delivered 3000', 'discard']);
      expect(pair.b.texts).toEqual(['next']);
      expect(pair.b.eventsOf('message-abandoned')).toHaveLength(partialDeliveryPoint === 0 ? 1 : 0);
      expect(pair.b.stats.receiveWindow).toBe(1 << 20);
    },
  );

  it('settles a half-sent piece as lost, once the cumulative ack has passed it', () => {
    const pair = connect();
    const source = new ScriptedSource(piece(100), piece(50_000));
    pair.network.conditions.loss = 1;
    pair.a.send(source, { maxRetransmissions: 0 });
    pair.network.runFor(2000);
    expect(source.calls).toEqual(['discard']);
    pair.network.conditions.loss = 0;
    pair.network.runFor(5000);
    expect(source.calls).toEqual(['discard', 'lost 100', 'lost 50000']);
  });

  it('backs off on a full link, although every message expires half sent (RFC 3758 §3.5 F5)', () => {
    const pair = new Pair({ both: { interleaving }, delay: 40 }).connect();
    pair.logging = false;
    pair.a.send(pattern(200_000));
    pair.network.runUntil(() => pair.b.messages.length === 1);
    Object.assign(pair.network.conditions, { rate: 50, queue: 5000 });
    const frame = pattern(50_000);
    const lostIn = (frames: number) => {
      const before = pair.a.stats.packetsSent - pair.b.stats.packetsReceived;
      for (let index = 0; index < frames; index++) {
        pair.a.send(frame, { lifetime: 10 });
        pair.network.runFor(20);
      }
      return pair.a.stats.packetsSent - pair.b.stats.packetsReceived - before;
    };
    lostIn(50);
    expect(lostIn(50)).toBeLessThan(30);

    // The tails that were never sent do not cost a round trip each.
    pair.a.send('next');
    pair.network.runFor(1000);
    expect(pair.b.texts.at(-1)).toBe('next');
  });

  it('gives up a parked message when its lifetime ends', () => {
    const pair = connect();
    pair.a.send(new ScriptedSource(piece(10)), { lifetime: 5000 });
    pair.a.send('next');
    pair.network.runUntil(() => pair.b.messages.length > 0, 5100);
    expect(pair.b.texts).toEqual(['next']);
  });

  it('delivers the complete messages that a FORWARD TSN passes (RFC 3758 §3.6)', () => {
    const peer = new Puppet({ interleaving }).connect();
    peer.say(
      peer.data(2, 'stranded', { messageNumber: 1 }),
      peer.data(4, 'after', { messageNumber: 3 }),
    );
    const forward = encodeForwardTsn(forwardType, {
      newCumulativeTsn: 3,
      skipped: [{ streamId: 0, messageNumber: 2 }],
    });
    expect(peer.say(forward)).toMatchObject([{ cumulativeTsnAck: 4 }]);
    expect(peer.side.texts).toEqual(['stranded', 'after']);
    expect(peer.say(forward)).toMatchObject([{ cumulativeTsnAck: 4 }]);
  });

  it('frees the tail of an abandoned message that comes after the FORWARD TSN', () => {
    const peer = new Puppet({ interleaving }).connect();
    const skipped = interleaving ? [{ streamId: 0, unordered: true, messageNumber: 0 }] : [];
    peer.say(encodeForwardTsn(forwardType, { newCumulativeTsn: 1, skipped }));
    peer.say(peer.data(2, 'tail', { beginning: false, unordered: true, fragmentNumber: 1 }));
    expect([peer.side.messages, peer.side.stats.receiveWindow]).toEqual([[], 1 << 20]);
  });

  it('splits a FORWARD TSN that names more streams than a packet holds', () => {
    const pair = connect();
    pair.a.send(pattern(200_000));
    pair.network.runUntil(() => pair.b.messages.length === 1);
    pair.drop = hasData;
    for (let streamId = 0; streamId < 1000; streamId++)
      pair.a.send('x', { streamId, maxRetransmissions: 0 });
    pair.network.runFor(10_000);
    pair.drop = undefined;
    for (let streamId = 0; streamId < 1000; streamId++) pair.a.send('y', { streamId });
    pair.network.runUntil(() => pair.b.messages.length === 1001);
    expect(pair.sent('a', forwardName).length).toBeGreaterThanOrEqual(4);
  });

  it('under loss delivers every reliable message, nothing twice or out of order, and leaks no window', () => {
    for (let seed = 1; seed <= 40; seed++) {
      const both = {
        interleaving,
        receiveWindow: 30_000,
        partialDeliveryPoint: (seed % 2) * 65_536,
      };
      const pair = new Pair({ both, seed, loss: 0.1, duplication: 0.1, jitter: 40 }).connect();
      pair.logging = false;
      const { random } = pair.network;
      const limits = [{}, { maxRetransmissions: 0 }, { maxRetransmissions: 1 }, { lifetime: 150 }];
      const plan = Array.from({ length: 80 }, (_, ppid) => ({
        ppid,
        streamId: random.integer(0, 2),
        unordered: random.chance(0.4),
        bytes: pattern(random.integer(1, random.chance(0.5) ? 8000 : 100), ppid),
        ...limits[ppid % 4],
      }));
      for (const message of plan) {
        pair.a.send(message.bytes, message);
        pair.network.runFor(random.integer(0, 60));
      }
      pair.a.association.shutdown(pair.now);
      pair.network.runUntil(() => pair.a.closed);

      const { messages, stats } = pair.b;
      const arrived = messages.map(({ ppid }) => ppid);
      expect(new Set(arrived).size).toBe(arrived.length);
      expect(
        arrived.filter((ppid) => ppid % 4 === 0),
        `seed ${seed}`,
      ).toHaveLength(20);
      expect(arrived.length + pair.a.stats.messagesAbandoned).toBeGreaterThanOrEqual(80);
      expect(messages.every(({ ppid, bytes }) => sameBytes(bytes, plan[ppid].bytes))).toBe(true);
      for (let stream = 0; stream < 3; stream++) {
        const ordered = arrived.filter(
          (ppid) => plan[ppid].streamId === stream && !plan[ppid].unordered,
        );
        expect(ordered).toEqual(ordered.toSorted((x, y) => x - y));
      }
      expect([pair.a.closed.error, stats.receiveWindow], `seed ${seed}`).toEqual([
        undefined,
        30_000,
      ]);
    }
  });
});

describe('with a peer that lacks PR-SCTP', () => {
  it('ignores the limits', () => {
    const peer = new Puppet().connect({ parameters: [] });
    peer.side.send('x', { maxRetransmissions: 0, lifetime: 1 });
    expect(names(peer.wait(3000))).toEqual(['DATA', 'DATA', 'DATA']);
    peer.say(sackChunk(1));
    expect(peer.side.stats.messagesAbandoned).toBe(0);
  });

  it('aborts if a source gives up a message that has started', () => {
    const peer = new Puppet().connect({ parameters: [] });
    const source = new ScriptedSource(piece(10), 'abandon');
    peer.side.send(source);
    expect(names(peer.poll())).toEqual(['ABORT']);
    expect([peer.side.closed.error.code, source.calls]).toEqual([
      'ERR_SCTP_CANNOT_ABANDON',
      ['discard'],
    ]);
  });
});
