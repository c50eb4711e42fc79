// A lite agent and a peer that, like pion 3, answers checks but sends none once it is connected.

import { nodeCrypto } from '@sealane/crypto/node';
import type { Datagram } from '@sealane/simulator';
import { afterEach, expect, test, vi } from 'vitest';
import { CLIENT, connectPair, SERVER } from '../../session/test/rig.ts';
import { Consent } from '../src/ice/consent.ts';
import { Attribute } from '../src/stun/format.ts';
import { readStunMessage } from '../src/stun/reader.ts';
import { StunWriter } from '../src/stun/writer.ts';
import { attributeOf } from './captures.ts';
import { isStun, sessionOf, webRtcStack } from './stack.ts';

afterEach(() => {
  vi.restoreAllMocks();
});

/** `tamper` may change each STUN response of the peer's, or lose it by returning false. */
function connectQuietPeer(tamper = (_response: Datagram, _password: Buffer): unknown => true) {
  let password = Buffer.of();
  const editOffer = (sdp: string) => {
    password = Buffer.from(attributeOf(sdp, 'ice-pwd')!);
    return sdp;
  };
  const { network, client, server } = connectPair(webRtcStack({ editOffer }));
  vi.spyOn(Consent.prototype, 'nextDeadline').mockReturnValue(Infinity);
  vi.spyOn(Consent.prototype, 'handleTimeout').mockReturnValue();
  vi.spyOn(Consent.prototype, 'hasExpired').mockReturnValue(false);

  const sent: { time: number; bytes: Uint8Array }[] = [];
  network.filter = (datagram) => {
    if (datagram.from === SERVER) sent.push({ time: network.now, bytes: datagram.bytes });
    else if (isStun(datagram.bytes)) return tamper(datagram, password) !== false;
    return true;
  };
  const channel = client.open({ label: 'busy' });
  function talkUntil(second: number) {
    while (network.now < second * 1000 && client.closed === undefined) {
      client.send(channel, 'tick');
      network.runFor(1000);
    }
  }
  const checks = () => sent.filter(({ bytes }) => readStunMessage(bytes)?.class === 'request');
  return { network, server, sent, talkUntil, checks };
}

const idOf = (bytes: Uint8Array) => bytes.subarray(8, 20);

function forbid(response: Datagram, password: Buffer) {
  response.bytes = new StunWriter('error', idOf(response.bytes))
    .attribute(Attribute.errorCode, Uint8Array.of(0, 0, 4, 3))
    .integrity(nodeCrypto, 'sha1', password)
    .finish();
}

test('a peer that sends data but no checks is asked for its consent, and stays', () => {
  const { server, talkUntil } = connectQuietPeer();
  talkUntil(600);
  expect(server.closed).toBeUndefined();
  expect(server.received(server.incoming[0]).length).toBeGreaterThan(590);
});

test('it stays when only every fourth answer arrives', () => {
  let count = 0;
  const { server, talkUntil } = connectQuietPeer(() => ++count % 4 === 0);
  talkUntil(600);
  expect(server.closed).toBeUndefined();
});

test('a peer that sends checks of its own is never asked', () => {
  const { network, server } = connectPair(webRtcStack());
  network.runFor(600_000);
  expect(sessionOf(server).stats().ice.checksSent).toBe(0);
});

test('unanswered checks are 4 to 6 s apart, each in a new transaction (RFC 7675 §5.1)', () => {
  const { talkUntil, checks } = connectQuietPeer(() => false);
  talkUntil(60);
  const times = checks().map(({ time }) => time);
  const gaps = times.slice(1).map((time, index) => time - times[index]);
  expect(gaps.length).toBeGreaterThanOrEqual(3);
  expect(gaps.filter((gap) => gap < 4000 || gap > 6000)).toEqual([]);
  expect(new Set(checks().map(({ bytes }) => idOf(bytes).join())).size).toBe(times.length);
});

const success = (id: Uint8Array, password: Buffer) =>
  new StunWriter('success', id).integrity(nodeCrypto, 'sha1', password).finish();

test.each<[string, (response: Datagram, password: Buffer) => unknown]>([
  ['are lost', () => false],
  [
    'lack the password',
    (response) => (response.bytes = success(idOf(response.bytes), Buffer.of(1))),
  ],
  [
    'are to no check of ours',
    (response, key) => (response.bytes = success(new Uint8Array(12), key)),
  ],
  ['come from another port', (response) => (response.from = { ...CLIENT, port: 7 })],
  ['are a 403 without the password', (response) => forbid(response, Buffer.of(1))],
])('consent expires after 30 s, though data flows, if the answers %s', (_, tamper) => {
  const { server, sent, talkUntil } = connectQuietPeer(tamper);
  talkUntil(29);
  expect(server.closed).toBeUndefined();
  talkUntil(40);
  expect(server.closed?.error?.code).toBe('ERR_CONSENT_EXPIRED');
  expect(sent.filter(({ time }) => time > 30_100)).toEqual([]);
});

test('an answer counts once, so replaying it keeps nobody', () => {
  let first: Uint8Array | undefined;
  const { server, talkUntil } = connectQuietPeer((response) => {
    first ??= response.bytes.slice();
    response.bytes = first.slice();
  });
  talkUntil(36);
  expect(server.closed).toBeUndefined();
  talkUntil(37);
  expect(server.closed?.error?.code).toBe('ERR_CONSENT_EXPIRED');
});

test('an authenticated 403 ends the session at once (§5.2)', () => {
  const { server, talkUntil } = connectQuietPeer(forbid);
  talkUntil(7);
  expect(server.closed?.error?.code).toBe('ERR_PEER_CLOSED');
});
