import { describe, expect, it } from 'vitest';
import { AUTHENTICATED, Pair, pattern, sameBytes } from './support/pair.ts';

const CEILING = 8952;
const sizeOf = ({ a }: Pair) => a.stats.paths[0].maxPacketSize;
const probesOf = ({ log }: Pair) => log.filter(({ names }) => names.includes('PAD'));

function connected(maxPacketSize: number, both = {}, conditions = {}) {
  const a = { maxProbedPacketSize: CEILING };
  return new Pair({ a, both, maxPacketSize, ...conditions }).connect();
}

function searched(...options: Parameters<typeof connected>) {
  const pair = connected(...options);
  pair.a.send(pattern(2000));
  pair.network.runFor(40_000);
  return pair;
}

describe.each([
  ['bare', {}],
  ['with SCTP-AUTH', AUTHENTICATED],
  ['under DTLS', { lowerLayer: 'dtls' }],
])('path MTU discovery (RFC 8899), %s', (_name, both) => {
  it.each([1200, 1350, 1452, 4000, 9000])('finds a path of %i bytes, and fills it', (limit) => {
    const pair = searched(limit, both);
    const size = sizeOf(pair);
    expect(size).toBeLessThanOrEqual(Math.min(limit, CEILING));
    expect(size).toBeGreaterThan(Math.min(limit, CEILING) - 32);

    pair.log.length = 0;
    pair.a.send(pattern(200_000));
    pair.network.runFor(1000);
    const full = pair.log.filter(({ bytes }) => bytes.length === size);
    expect(full.length * size).toBeGreaterThan(140_000);
    expect([pair.b.messages.length, pair.a.stats.retransmissions]).toEqual([2, 0]);
  });

  it('scenario 4: when the path silently shrinks, every size arrives, chunks already cut included', () => {
    const pair = searched(9000, both);
    const messages = Array.from({ length: 572 }, (_, index) => pattern(1 + 7 * index, index));
    for (const message of messages) pair.a.send(message);
    pair.network.runFor(50);
    expect([sizeOf(pair), pair.a.stats.bytesInFlight > CEILING]).toEqual([CEILING, true]);
    pair.network.conditions.maxPacketSize = 1200;
    pair.network.runUntil(() => pair.b.messages.length > messages.length, 5000);
    expect(messages.every((bytes, at) => sameBytes(bytes, pair.b.messages[at + 1].bytes))).toBe(
      true,
    );
    expect(sizeOf(pair)).toBe(1200);
  });
});

describe('path MTU probes', () => {
  it('are a HEARTBEAT and a PAD of zeros, and reach jumbo frames in two steps', () => {
    const probes = probesOf(searched(9000));
    expect(probes.map(({ names, bytes }) => `${names} ${bytes.length}`)).toEqual([
      'HEARTBEAT,PAD 1420',
      'HEARTBEAT,PAD 8952',
    ]);
    expect(Buffer.from(probes[0].bytes.subarray(28)).toString('hex')).toBe(
      `84000570${'00'.repeat(1388)}`,
    );
  });

  it('are not sent without a ceiling, or for small messages', () => {
    const pair = connected(9000);
    pair.a.send('small');
    pair.b.send(pattern(100_000));
    pair.network.runFor(100_000);
    expect(probesOf(pair)).toEqual([]);
    expect(() => new Pair({ a: { maxProbedPacketSize: 1000 } })).toThrow(/maxProbedPacketSize/);
  });

  it('notice a shrunken path although small packets keep the timeout away', () => {
    const pair = searched(9000);
    pair.network.conditions.maxPacketSize = 1300;
    for (let round = 0; round < 300; round++) {
      pair.a.send(round % 10 === 0 ? pattern(1400) : 'x');
      pair.network.runFor(10);
    }
    pair.network.runFor(100);
    expect([sizeOf(pair) <= 1300, pair.b.messages.length]).toEqual([true, 301]);
  });

  it('restore the size at once after an outage', () => {
    const pair = searched(9000);
    pair.network.conditions.loss = 1;
    pair.a.send(pattern(20_000));
    pair.network.runFor(20_000);
    expect(sizeOf(pair)).toBe(1200);
    pair.network.conditions.loss = 0;
    pair.network.runUntil(() => pair.b.messages.length === 2);
    expect(sizeOf(pair)).toBe(CEILING);
  });

  it('look again after ten minutes, and after a change of path (RFC 8261 §6.1)', () => {
    const pair = searched(1200);
    pair.network.conditions.maxPacketSize = 9000;
    const sizes = [0, 600_000].map((wait) => {
      pair.network.runFor(wait);
      pair.a.send(pattern(2000));
      pair.network.runFor(1000);
      return sizeOf(pair);
    });
    pair.a.association.handlePathChange(pair.now);
    expect([...sizes, sizeOf(pair)]).toEqual([1200, CEILING, 1200]);
  });
});
