import { EndpointHost, machineHost, Network, routeBetween, SeededRandom } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { Association, SctpEndpoint } from '../src/index.ts';
import { canonicalAddress, encodeAddress, readAddress } from '../src/packet/address.ts';
import { ChunkType, encodeChunk } from '../src/packet/chunk.ts';
import { encodeHeartbeat } from '../src/packet/heartbeat.ts';
import { forge } from './support/forge.ts';
import { A2, A6, B2, B6, MultihomedPair, pathsOf, statesOf } from './support/multihomed.ts';
import { A, AUTHENTICATED, B, optionsFor, SCTP_PORT, Side } from './support/pair.ts';

const RTO = 400;
const SLOW_LINKS = { rate: 1000, queue: 30_000 };

describe('addresses (RFC 9260 §3.3.2.1, §5.1.2)', () => {
  it.each([
    ['192.0.2.1', 5, 'c0000201'],
    ['2001:db8::1', 6, '20010db8000000000000000000000001'],
    ['::1', 6, '00000000000000000000000000000001'],
    ['fd00::', 6, 'fd000000000000000000000000000000'],
    ['1:2:3:4:5:6:7:8', 6, '00010002000300040005000600070008'],
  ])('%s goes to the wire and back', (host, type, hex) => {
    const parameter = encodeAddress(host);
    expect([parameter.type, Buffer.from(parameter.value).toString('hex')]).toEqual([type, hex]);
    expect(readAddress(parameter)).toBe(host);
  });

  it('have one spelling', () => {
    expect(canonicalAddress('2001:DB8:0:0:0:0:0:01')).toBe('2001:db8::1');
  });

  it.each([
    { localAddresses: ['example.com'] },
    { localAddresses: ['10.0.0.256'] },
    { localAddresses: ['0.0.0.0'] },
    { localAddresses: ['ff02::1'] },
    { localAddresses: Array.from({ length: 9 }, (_, index) => `10.0.${index}.1`) },
    { localAddresses: [A2], lowerLayer: 'dtls' },
  ])('are refused as %j', (options) => {
    expect(() => new Association(optionsFor(1, options), { port: 1 })).toThrow(
      expect.objectContaining({ code: 'ERR_INVALID_ARGUMENT' }),
    );
  });

  it('make a path for each link, on both sides', () => {
    const { a, b } = new MultihomedPair([A6, A2], [B2, B6]).settle();
    expect(pathsOf(a)).toEqual([
      `${A.host} ${B.host} active`,
      `${A2} ${B2} active`,
      `${A6} ${B6} active`,
    ]);
    expect(pathsOf(b)).toEqual([
      `${B.host} ${A.host} active`,
      `${B6} ${A6} active`,
      `${B2} ${A2} active`,
    ]);
    expect(statesOf(a, B6)).toEqual(['unconfirmed', 'active']);
    expect(a.stats.paths[2].smoothedRoundTripTime).toBeCloseTo(20);
  });

  it('are not used by a side that has not asked for multihoming', () => {
    const pair = new MultihomedPair([A2], [], { b: { localAddresses: undefined } }).settle();
    expect([pathsOf(pair.b), pair.b.eventsOf('path')]).toEqual([
      [`${B.host} ${A.host} active`],
      [],
    ]);
  });

  it('are ignored if they are narrower in scope than the peer is', () => {
    const { b } = new MultihomedPair(['127.0.0.1', '::1', A2], [B6]).settle();
    expect(b.stats.paths.map(({ route }) => route.remoteHost)).toEqual([A.host, A2]);
  });
});

describe('path verification (§5.4)', () => {
  it('sends a stranger nothing but a few small heartbeats, even when no other path is left', () => {
    const strangers = Array.from({ length: 8 }, (_, index) => `10.9.9.${index + 1}`);
    const pair = new MultihomedPair([], strangers).settle();
    pair.a.association.setPrimaryPath(strangers[0]);
    pair.down.add(B.host);
    pair.transfer(100);
    pair.network.runFor(60_000);
    for (const stranger of strangers) {
      const packets = pair.log.filter(({ to }) => to === stranger);
      expect(new Set(packets.map(({ names, bytes }) => `${names} ${bytes.length}`))).toEqual(
        new Set(['HEARTBEAT 28']),
      );
      expect(packets.length).toBeLessThanOrEqual(7);
    }
  });

  it('is not satisfied by a guessed nonce, nor ended by an ABORT from the stranger', () => {
    const pair = new MultihomedPair([], [B2]);
    pair.down.add(B2);
    pair.settle();
    const guess = encodeHeartbeat(new Uint8Array(8)).with(0, ChunkType.heartbeatAck);
    const abort = encodeChunk(ChunkType.abort, undefined, 1);
    const stranger = { ...B, host: B2 };
    pair.network.inject(forge(pair.a.association.localTag, [guess]), stranger, A);
    pair.network.inject(forge(pair.b.association.localTag, [abort]), stranger, A);
    pair.network.runFor(600_000);
    expect([statesOf(pair.a, B2), pair.a.closed]).toEqual([['unconfirmed'], undefined]);

    pair.down.clear();
    pair.network.runFor(50_000);
    expect(statesOf(pair.a, B2)).toEqual(['unconfirmed', 'active']);
  });

  it("does not let one peer's address list disturb another's association", () => {
    const network = new Network();
    const common = { ...AUTHENTICATED, allowRestart: false, localAddresses: [] };
    const endpoint = new SctpEndpoint({ ...optionsFor(1, common), listen: true });
    const events = [];
    network.attach(B, new EndpointHost(endpoint, (event) => events.push(event)));
    const join = (host: string, seed: number, localAddresses: string[]) => {
      const remote = { port: SCTP_PORT, route: routeBetween({ ...A, host }, B) };
      const side = new Side(
        new Association(optionsFor(seed, { ...common, localAddresses }), remote),
        network,
      );
      network.attach({ ...A, host }, machineHost(side.association, side.handleEvent));
      side.association.connect(network.now);
      network.runFor(5000);
      return side;
    };
    const earlier = join('10.0.0.7', 2, []);
    join('10.0.0.66', 3, ['10.0.0.7', '10.0.0.8']);
    const later = join('10.0.0.8', 4, []);
    network.runFor(120_000);
    for (const side of [earlier, later]) side.send('still here');
    network.runFor(100);
    expect(events.filter(({ type }) => type === 'data')).toHaveLength(2);
    expect(events.filter(({ type, state }) => type === 'closed' || state === 'active')).toEqual([]);
  });
});

describe('failover (§6.4, RFC 7829)', () => {
  it.each([
    ['IPv4', [A2], [B2], B.host, {}],
    ['IPv6', [A6], [B6], B.host, {}],
    ['an authenticated path', [A2], [B2], B.host, AUTHENTICATED],
    ['our own second address', [A2], [], A.host, {}],
    ["the peer's second address", [], [B2], B.host, {}],
  ])('to %s loses nothing, and resumes within two timeouts', (_name, ofA, ofB, cut, both) => {
    const pair = new MultihomedPair(ofA, ofB, { both, ...SLOW_LINKS }).settle();
    const done = pair.transfer(300);
    pair.network.runUntil(() => pair.b.messages.length >= 100);
    pair.down.add(cut);
    pair.network.runUntil(done, 5000);
    const pauses = pair.b.messages.slice(1).map(({ at }, index) => at - pair.b.messages[index].at);
    expect(Math.max(...pauses)).toBeGreaterThan(RTO);
    expect(Math.max(...pauses)).toBeLessThan(2 * RTO);
    expect(pair.a.stats.retransmissionTimeouts).toBe(1);
    expect(pair.a.stats.paths).toMatchObject([
      { state: 'potentially-failed', primary: true, current: false, bytesInFlight: 0 },
      { state: 'active', primary: false, current: true },
    ]);
  });

  it('is as quick for one small message, and when only the way back is cut', () => {
    const pair = new MultihomedPair([A2], [B2]).settle();
    pair.network.runUntil(pair.transfer(3));
    pair.network.runFor(1000);
    pair.drop = ({ to }) => to === A.host;
    pair.a.send('x');
    pair.network.runUntil(() => pair.a.stats.paths.every((path) => !path.bytesInFlight), 2 * RTO);
    expect(pair.a.stats.paths[1].current).toBe(true);
  });

  it.each([
    [3000, ['potentially-failed', 'active']],
    [60_000, ['potentially-failed', 'inactive', 'active']],
  ])('goes back to a primary that was down for %i ms', (outage, states) => {
    const pair = new MultihomedPair([A2], [B2]).settle();
    pair.down.add(B.host);
    pair.network.runUntil(pair.transfer(10));
    pair.network.runFor(outage);
    pair.down.clear();
    pair.network.runFor(45_000);
    pair.log.length = 0;
    pair.network.runUntil(pair.transfer(10));
    expect([statesOf(pair.a, B.host), pair.dataTo(B2)]).toEqual([states, []]);
  });

  it('outlasts a spell in which every path drops data and passes heartbeats, but not for ever', () => {
    const pair = new MultihomedPair([A.host, A2], [B.host, B2]).settle();
    const dropsData = ({ names }) => names.includes('I-DATA');
    pair.drop = dropsData;
    const hasArrived = pair.transfer(1);
    pair.network.runFor(30_000);
    pair.drop = undefined;
    pair.network.runUntil(hasArrived, 30_000);

    pair.drop = dropsData;
    pair.transfer(1);
    pair.network.runFor(90_000);
    expect(pair.a.closed?.error?.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it('carries a stream reset and a shutdown over too', () => {
    for (const method of ['resetStream', 'shutdown']) {
      const pair = new MultihomedPair([A2], [B2]).settle();
      pair.down.add(B.host);
      pair.a.association[method](0);
      pair.network.runFor(5000);
      const last = [pair.a, pair.b].map(({ events }) =>
        events.findLast(({ type }) => type !== 'path'),
      );
      const closed = { type: 'closed', error: undefined };
      expect(last).toMatchObject(
        method === 'shutdown'
          ? [closed, closed]
          : [{ performed: true }, { type: 'incoming-reset' }],
      );
    }
  });

  it.each([0, 10])('gives up when every path is dead, with %i messages to send', (count) => {
    const pair = new MultihomedPair([A2], [B2]).settle();
    pair.down.add(B.host).add(B2);
    pair.transfer(count);
    pair.network.runUntil(() => pair.a.closed, 300_000);
    expect(pair.a.closed.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it('moves to a new primary in mid-transfer without taking the change for loss', () => {
    const pair = new MultihomedPair([A2], [B2], { rate: 1000 }).settle();
    const done = pair.transfer(200);
    pair.network.runFor(200);
    pair.a.association.setPrimaryPath(B2);
    pair.network.runUntil(done);
    expect(pair.dataTo(B2).length).toBeGreaterThan(100);
    expect(pair.a.stats.retransmissions).toBe(0);
    expect(() => pair.a.association.setPrimaryPath('10.9.9.9')).toThrow(/no path to/);
  });

  it('delivers everything while links come and go, under loss and reordering', () => {
    for (let seed = 1; seed <= 12; seed++) {
      const random = new SeededRandom(seed);
      const both = { maxProbedPacketSize: 4000 };
      const faults = { seed, both, loss: 0.03, jitter: 8, duplication: 0.02, rate: 200 };
      const pair = new MultihomedPair([A2, A6], [B2, B6], faults).settle();
      const done = pair.transfer(150);
      for (let round = 0; round < 10; round++) {
        pair.down.clear();
        pair.down.add([B.host, B2, B6][random.integer(0, 2)]);
        pair.a.send('may be lost', { streamId: 1, maxRetransmissions: 0, ppid: 0 });
        pair.network.runFor(random.integer(100, 1500));
      }
      pair.a.association.shutdown(pair.now);
      pair.network.runUntil(() => pair.a.closed);
      pair.b.messages.splice(0, Infinity, ...pair.b.messages.filter(({ ppid }) => ppid !== 0));
      expect([seed, done(), pair.a.closed.error]).toEqual([seed, true, undefined]);
    }
  });
});

describe('restart (§5.2.2)', () => {
  it.each([
    [[A2], 1],
    [[A2, A6], 0],
  ])('with the addresses %j happens %i times', (localAddresses, count) => {
    const pair = new MultihomedPair([A2], [B2]).settle();
    for (const host of [A2, A6]) pair.network.detach({ ...A, host });
    pair.attach(A, B, optionsFor(99, { localAddresses })).association.connect(pair.now);
    pair.network.runFor(100);
    expect(pair.b.eventsOf('restarted')).toHaveLength(count);
  });
});
