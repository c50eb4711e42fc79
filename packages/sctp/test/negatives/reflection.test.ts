// One SCTP-AUTH key signs both directions, so a side's own packets verify if they are sent back to it.

import { SealaneError } from '@sealane/wire';
import { expect, test } from 'vitest';
import { withChecksum } from '../support/forge.ts';
import { A, AUTHENTICATED, B, Pair } from '../support/pair.ts';

function connect(a = {}, b = {}) {
  return new Pair({ both: { ...AUTHENTICATED, initialTsn: 0 }, a, b }).connect();
}

function reflectAtB(pair: Pair, name: string) {
  const { bytes } = pair.log.findLast(({ from, names }) => from === 'b' && names.includes(name));
  const reflected = Buffer.from(bytes);
  reflected.writeUInt32BE(pair.b.association.localTag, 4);
  pair.injectAtB(withChecksum(reflected));
}

test('the mark is the last control chunk of its packet, but comes before an ABORT', () => {
  const pair = connect();
  pair.b.onEvent = ({ type }) => type === 'data' && pair.b.send('pong');
  pair.a.send('ping');
  pair.network.runFor(1000);
  pair.b.association.abort(new SealaneError('ERR_TEST', 'enough'), pair.now);
  pair.network.runFor(0);
  expect(pair.log.flatMap(({ from, names }) => (from === 'b' ? names.join(', ') : []))).toEqual([
    'INIT ACK',
    'AUTH, COOKIE ACK, PAD',
    'AUTH, SACK, PAD, I-DATA',
    'AUTH, PAD, ABORT',
  ]);
});

test('a reflected ASCONF-ACK does not abort', () => {
  const pair = connect({ localAddresses: [A.host] }, { localAddresses: [B.host] });
  pair.a.association.changeAddress('set-primary', A.host);
  pair.network.runUntil(() => pair.a.eventsOf('address-change').length > 0);
  reflectAtB(pair, 'ASCONF-ACK');
  expect(pair.b.closed).toBeUndefined();
});

test('a reflected SHUTDOWN does not close before the peer has sent its data', () => {
  const pair = connect();
  pair.dropNext('I-DATA');
  pair.a.send('still to come');
  pair.b.association.shutdown(pair.now);
  pair.network.runFor(0);
  reflectAtB(pair, 'SHUTDOWN');
  expect(pair.sent('b', 'SHUTDOWN ACK')).toEqual([]);
  pair.network.runUntil(() => pair.b.closed);
  expect([pair.b.texts, pair.b.closed.error]).toEqual([['still to come'], undefined]);
});

test('a reflected stream reset does not pass for that of the peer', () => {
  const pair = connect();
  pair.b.association.resetStream(1, pair.now);
  pair.network.runFor(0);
  reflectAtB(pair, 'RE-CONFIG');
  pair.network.runFor(1000);
  expect(pair.b.eventsOf('outgoing-reset')).toMatchObject([{ performed: true }]);
  expect(pair.b.eventsOf('incoming-reset')).toEqual([]);
});
