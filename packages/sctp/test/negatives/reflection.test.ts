// One SCTP-AUTH key signs both directions, so a side's own packets pass if they are sent back to it.

import { routeBetween } from '@sealane/simulator';
import { expect, test } from 'vitest';
import { decodePacket, SctpEndpoint } from '../../src/index.ts';
import { forge, initChunk, withChecksum } from '../support/forge.ts';
import { A, AUTHENTICATED, B, optionsFor, Pair } from '../support/pair.ts';

function connect(a = {}, b = {}) {
  return new Pair({
    both: AUTHENTICATED,
    a: { initialTsn: 2 ** 30, ...a },
    b: { initialTsn: 0, ...b },
  }).connect();
}

function reflectAtB(pair: Pair, name: string) {
  const { bytes } = pair.log.findLast(({ from, names }) => from === 'b' && names.includes(name));
  const reflected = Buffer.from(bytes);
  reflected.writeUInt32BE(pair.b.association.localTag, 4);
  pair.injectAtB(withChecksum(reflected));
  expect(pair.b.stats.discards.authentication).toBe(0);
}

test('a listener begins its TSNs far from those of the peer, and still at random', () => {
  const endpoint = new SctpEndpoint({ ...optionsFor(1, AUTHENTICATED), listen: true });
  const parameters = [
    { type: 0x8002, value: new Uint8Array(32) },
    { type: 0x8004, value: Uint8Array.of(0, 3) },
  ];
  const distances = Array.from({ length: 50 }, (_, index) => {
    const initialTsn = index * 85_000_000;
    endpoint.handlePacket(forge(0, [initChunk({ initialTsn, parameters })]), 0, routeBetween(B, A));
    const buffer = new Uint8Array(1200);
    const [initAck] = decodePacket(buffer.subarray(0, endpoint.pollTransmit(buffer, 0))).chunks;
    return Math.abs((initAck.initialTsn - initialTsn) | 0);
  });
  expect(Math.min(...distances)).toBeGreaterThanOrEqual(1.5 * 2 ** 30);
  expect(new Set(distances).size).toBe(50);
});

test('a reflected ASCONF-ACK does not abort', () => {
  const pair = connect({ localAddresses: [A.host] }, { localAddresses: [B.host] });
  pair.a.association.changeAddress('set-primary', A.host);
  pair.network.runUntil(() => pair.a.eventsOf('address-change').length > 0);
  reflectAtB(pair, 'ASCONF-ACK');
  expect(pair.b.closed).toBeUndefined();
});

test('a reflected SHUTDOWN does not close before the peer has sent its data', () => {
  const pair = connect({ initialTsn: 0 }, { initialTsn: 2 ** 30 });
  pair.dropNext('I-DATA');
  pair.a.send('still to come');
  pair.b.association.shutdown(pair.now);
  pair.network.runFor(0);
  reflectAtB(pair, 'SHUTDOWN');
  expect(pair.sent('b', 'SHUTDOWN ACK')).toEqual([]);
  pair.network.runUntil(() => pair.b.closed);
  expect([pair.b.texts, pair.b.closed.error]).toEqual([['still to come'], undefined]);
});

test('a reflected stream reset cannot be made to refuse itself', () => {
  const pair = connect();
  pair.b.association.resetStream(1, pair.now);
  pair.network.runFor(0);
  reflectAtB(pair, 'RE-CONFIG');
  reflectAtB(pair, 'RE-CONFIG');
  pair.network.runFor(1000);
  expect(pair.b.eventsOf('outgoing-reset')).toMatchObject([{ performed: true }]);
});
