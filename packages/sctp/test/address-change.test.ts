import { machineHost } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { KeyRing } from '../src/auth/key-ring.ts';
import { decodePacket } from '../src/index.ts';
import { encodeAddress } from '../src/packet/address.ts';
import { encodeAsconf, encodeAsconfAck, encodeCorrelated } from '../src/packet/asconf.ts';
import { findParameter, ParameterType } from '../src/packet/parameter.ts';
import { authenticatorFor, negotiate } from '../src/procedures/negotiation.ts';
import { resolveSettings } from '../src/settings.ts';
import { forge, hasRealChecksum, names, withChecksum } from './support/forge.ts';
import { A2, A6, B2, B6, MultihomedPair, pathsOf, statesOf } from './support/multihomed.ts';
import { A, AUTHENTICATED, B, optionsFor, Pair } from './support/pair.ts';

const ADD = 0xc001;
const DELETE = 0xc002;
const SET_PRIMARY = 0xc004;
/** Nothing is listed, and ASCONF is authenticated all the same. */
const OPTIONS = { authentication: { chunkTypes: [], hmacs: ['sha256'] }, initialTsn: 1 };

const connected = (ofA = [], ofB = [], conditions = {}) =>
  new MultihomedPair(ofA, ofB, { both: OPTIONS, ...conditions }).settle();
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const chunkOf = ({ bytes }) => hex(bytes.subarray(12 + 40, -8));

function change(pair: MultihomedPair, ...changes) {
  for (const [action, host] of changes) pair.a.association.changeAddress(action, host);
  pair.network.runFor(5000);
  return pair.a.eventsOf('address-change').map(({ performed }) => performed);
}

describe('changing our addresses (RFC 5061 §5.1, §5.3)', () => {
  it('sends the bytes of §4.1.1 and §4.2.1, after AUTH and with a real checksum', () => {
    const pair = connected();
    change(pair, ['add', '192.0.2.1']);
    const [request, answer] = [pair.packetWith('a', 'ASCONF'), pair.packetWith('b', 'ASCONF-ACK')];
    expect([request.names, answer.names]).toEqual([
      ['AUTH', 'ASCONF', 'PAD'],
      ['AUTH', 'ASCONF-ACK', 'PAD'],
    ]);
    expect(chunkOf(request)).toBe(
      'c1000020 00000001 000500080a000001 c0010010 00000001 00050008c0000201'.replaceAll(' ', ''),
    );
    expect([chunkOf(answer), hasRealChecksum(request.bytes)]).toEqual(['8000000800000001', true]);
  });

  it('adds one, which the peer verifies and then takes for its primary', () => {
    const pair = connected([], [B6]);
    expect(change(pair, ['add', A6], ['set-primary', A6])).toEqual([true, true]);
    expect(statesOf(pair.b, A6)).toEqual(['unconfirmed', 'active']);
    pair.b.send('over IPv6');
    pair.network.runFor(15);
    expect([pair.a.texts, pair.dataTo(A6).length]).toEqual([['over IPv6'], 1]);
  });

  it('deletes the primary in mid-transfer, under loss, and loses nothing', () => {
    const pair = connected([A2], [B2], { rate: 500, loss: 0.05 });
    const done = pair.transfer(200);
    pair.network.runFor(200);
    pair.log.length = 0;
    expect(change(pair, ['delete', A.host])).toEqual([true]);
    pair.network.runUntil(done);
    expect(
      pair.log.filter(({ source, names }) => source === A.host && names.includes('I-DATA')),
    ).toEqual([]);
    expect(pathsOf(pair.b).join()).not.toContain(A.host);
    expect(statesOf(pair.b, A.host).at(-1)).toBe('removed');
  });

  it('renumbers a host whose only address is already gone (§5.3.2)', () => {
    const pair = connected();
    pair.down.add(A.host);
    const done = pair.transfer(10);
    expect(change(pair, ['add', A2], ['delete', A.host])).toEqual([true, true]);
    expect([done(), pathsOf(pair.b)]).toEqual([true, [`${B.host} ${A2} active`]]);
  });

  it('repeats a request whose answer is lost, and it is done once', () => {
    const pair = connected();
    pair.dropNext('ASCONF-ACK', 2);
    expect(change(pair, ['add', A2])).toEqual([true]);
    expect([pair.sent('a', 'ASCONF').length, statesOf(pair.b, A2)]).toEqual([
      3,
      ['unconfirmed', 'active'],
    ]);
  });

  it.each([
    ['add', []],
    ['delete', [A2]],
  ])('answers nothing from an address while its %s is unacknowledged (F1, F4)', (action, ofA) => {
    const both = { ...OPTIONS, timers: { heartbeatInterval: 100 } };
    const pair = connected(ofA, [], { both });
    pair.log.length = 0;
    pair.drop = ({ names }) => names.includes(action === 'add' ? 'ASCONF-ACK' : 'ASCONF');
    change(pair, [action, A2]);
    expect(pair.log.some(({ to, names }) => to === A2 && names.includes('HEARTBEAT'))).toBe(true);
    const fromIt = pair.log.filter(({ source }) => source === A2);
    expect(fromIt.filter(({ names }) => !names.includes('ASCONF'))).toEqual([]);
  });

  it('reports what cannot be done, and what the peer refuses', () => {
    const pair = connected();
    const changes = [
      ['delete', A.host],
      ['delete', A2],
      ['add', A.host],
      ['add', '127.0.0.1'],
    ];
    expect(change(pair, ...changes)).toEqual([false, false, false, false]);
    expect([pair.sent('a', 'ASCONF').length, pathsOf(pair.a).length]).toEqual([1, 1]);
    expect(() => change(pair, ['rename', A2])).toThrow(/must be 'add'/);
  });

  it('fails what is unanswered when the peer restarts', () => {
    const pair = connected();
    for (const host of [B2, B6]) pair.network.detach({ ...B, host });
    const reborn = pair.attach(B, A, optionsFor(99, { ...OPTIONS, localAddresses: [] }));
    reborn.association.connect(pair.now);
    expect(change(pair, ['add', A2], ['add', A6])).toEqual([false, false]);
    expect(pair.a.eventsOf('restarted')).toHaveLength(1);
  });

  it('needs authentication and multihoming on both sides', () => {
    for (const options of [{}, { both: OPTIONS, b: { localAddresses: undefined } }]) {
      const pair = new MultihomedPair([], [], options).settle();
      expect(() => change(pair, ['add', A2])).toThrow(
        expect.objectContaining({ code: 'ERR_SCTP_UNSUPPORTED' }),
      );
    }
  });
});

describe("the peer's requests (§5.2)", () => {
  const request = (type: number, host: string) => ({
    type,
    value: encodeCorrelated(7, [encodeAddress(host)]),
  });
  const asconf = (...requests) => encodeAsconf(1, [encodeAddress(A.host), ...requests]);

  /** Gives B a chunk under A's key, and returns the cause with which it is refused, if any. */
  function say(pair: MultihomedPair, chunk: Uint8Array, host = A.host) {
    const [init] = pair.sent('a', 'INIT');
    const settings = resolveSettings(optionsFor(1, { ...OPTIONS, localAddresses: [] }));
    const identity = { ...init, random: findParameter(init.parameters, ParameterType.random) };
    const terms = negotiate(settings, identity, pair.sent('b', 'INIT ACK')[0]);
    const packet = forge(pair.b.association.localTag, [
      Buffer.from(`0f000028${'00'.repeat(36)}`, 'hex'),
      chunk,
    ]);
    authenticatorFor(settings, terms, new KeyRing()).sign(packet, 12, packet.length, 0);
    pair.dropNext('ASCONF-ACK');
    pair.injectAtB(withChecksum(packet), { ...A, host });
    const refusal = pair.sent('b', 'ASCONF-ACK')[0]?.parameters[0];
    return refusal && Buffer.from(refusal.value).readUInt16BE(4);
  }

  it('are ignored without an AUTH chunk', () => {
    const pair = connected();
    pair.injectAtB(forge(pair.b.association.localTag, [asconf(request(ADD, A2))]));
    expect([pathsOf(pair.b).length, pair.b.stats.discards.authentication]).toEqual([1, 1]);
  });

  it('do nothing when replayed', () => {
    const pair = connected();
    change(pair, ['add', A2]);
    change(pair, ['delete', A2]);
    pair.injectAtB(pair.packetWith('a', 'ASCONF').bytes);
    expect(statesOf(pair.b, A2)).toEqual(['unconfirmed', 'active', 'removed']);
  });

  it.each([
    ['deleting the last address', [], [request(DELETE, A.host)], 0xa0],
    ['deleting the source', [A2], [request(DELETE, A.host)], 0xa2],
    ['a multicast address', [], [request(ADD, '224.0.0.1')], 0xa4],
    ['a link-local address', [], [request(ADD, 'fe80::1')], 0xa4],
    [
      'too many addresses',
      [],
      Array.from({ length: 9 }, (_, n) => request(ADD, `10.9.9.${n}`)),
      0xa1,
    ],
    ['a primary that is unknown', [], [request(SET_PRIMARY, A2)], 5],
    ['a request that is cut short', [], [{ type: ADD, value: new Uint8Array(2) }], 5],
    ['an unknown request', [], [request(0xc0ff, A2)], 8],
  ])('are refused for %s', (_name, ofA, requests, cause) => {
    expect(say(connected(ofA), asconf(...requests))).toBe(cause);
  });

  it('may name their source by a wildcard, and no data goes there until it is verified', () => {
    const pair = connected();
    pair.down.add(A2);
    const requests = [ADD, SET_PRIMARY, DELETE].map((type) => request(type, '0.0.0.0'));
    expect(say(pair, asconf(...requests), A2)).toBeUndefined();
    pair.b.send('wait');
    pair.network.runFor(500);
    expect([pathsOf(pair.b), pair.sent('b', 'I-DATA')]).toEqual([
      [`${B.host} ${A2} unconfirmed`],
      [],
    ]);
    pair.down.clear();
    pair.network.runUntil(() => pair.a.texts.length === 1, 5000);
  });

  it('end the association if they answer what was never asked (F0)', () => {
    const pair = connected();
    say(pair, encodeAsconfAck(1, []));
    expect(pair.sent('b', 'ABORT')[0].causes[0].type).toBe(0xa3);
  });
});

describe("a NAT's new port, with SCTP-AUTH (RFC 6951 §5.4)", () => {
  const REBOUND = { ...A, port: 40_000 };
  const portOf = ({ b }: Pair) => b.association.route.remotePort;

  function talking() {
    const pair = new Pair({
      both: AUTHENTICATED,
      b: { timers: { heartbeatInterval: 100_000 } },
    }).connect();
    for (const side of [pair.a, pair.b]) side.send('hello');
    pair.network.runFor(40_000);
    return pair;
  }

  it('is not believed from a replay of anything', () => {
    const pair = talking();
    for (const { bytes } of pair.log.filter(({ from }) => from === 'a')) {
      pair.injectAtB(bytes, REBOUND);
      expect(portOf(pair)).toBe(A.port);
    }
  });

  it('is not believed from our own challenge, reflected', () => {
    const pair = talking();
    pair.injectAtB(pair.packetWith('a', 'I-DATA').bytes, REBOUND);
    const reflected = Buffer.from(pair.packetWith('b', 'HEARTBEAT').bytes);
    reflected.writeUInt32BE(pair.b.association.localTag, 4);
    pair.log.length = 0;
    pair.injectAtB(withChecksum(reflected), REBOUND);
    expect([pair.log, portOf(pair), pair.b.stats.discards.authentication]).toEqual([[], A.port, 1]);
  });

  it('gets nothing but a small challenge for a replay, although data waits for the peer', () => {
    const pair = talking();
    pair.drop = () => true;
    pair.b.send('waiting');
    pair.network.runFor(8000);
    const { bytes } = pair.packetWith('a', 'I-DATA');
    const toNewPort = [];
    pair.network.filter = ({ to, bytes }) => {
      if (to.port === REBOUND.port) toNewPort.push(names(decodePacket(bytes).chunks));
      return false;
    };
    for (let replays = 0; replays < 50; replays++) pair.injectAtB(bytes, REBOUND);
    pair.network.runFor(20_000);
    expect([toNewPort, portOf(pair)]).toEqual([[['AUTH', 'HEARTBEAT', 'PAD']], A.port]);
  });

  /** A's packets arrive for a moment longer than B's, so all that A repeats is a duplicate. */
  function outage(pair: Pair, { lostChallenges = 0 } = {}) {
    const start = pair.now;
    const state = { heardAt: undefined };
    pair.network.filter = (datagram) => {
      const fromA = datagram.from.host === A.host;
      if (pair.now < start + 8000) return fromA && pair.now === start;
      if (fromA) {
        state.heardAt ??= pair.now;
        datagram.from = REBOUND;
        return true;
      }
      if (datagram.to.port !== REBOUND.port) return false;
      if (lostChallenges-- > 0) {
        state.heardAt = undefined;
        return false;
      }
      datagram.to = A;
      return true;
    };
    return state;
  }

  it.each([0, 1])(
    'carries data both ways two round trips after an outage, with %i challenges lost',
    (lostChallenges) => {
      const pair = talking();
      const state = outage(pair, { lostChallenges });
      pair.a.send('before');
      pair.network.runFor(1000);
      for (const side of [pair.a, pair.b]) side.send('during');
      pair.network.runUntil(() => [pair.a, pair.b].every(({ texts }) => texts.includes('during')));
      expect(pair.now - state.heardAt).toBeLessThanOrEqual(50);
    },
  );

  it.each(['a', 'b'])('lets a stream reset by %s finish at once after an outage', (name) => {
    const pair = talking();
    const state = outage(pair);
    if (name === 'b') pair.a.send('before');
    pair[name].association.resetStream(1, pair.now);
    pair.network.runUntil(() => pair[name].eventsOf('outgoing-reset').length > 0);
    expect(pair.now - state.heardAt).toBeLessThanOrEqual(50);
  });

  it('lets a shutdown finish at once after an outage', () => {
    const pair = talking();
    const state = outage(pair);
    pair.a.send('before');
    pair.b.association.shutdown(pair.now);
    pair.network.runUntil(() => pair.a.closed && pair.b.closed);
    expect(pair.now - state.heardAt).toBeLessThanOrEqual(70);
  });

  it('is followed for an idle peer, once it has returned a nonce', () => {
    const pair = talking();
    pair.network.detach(A);
    pair.network.attach(REBOUND, machineHost(pair.a.association, pair.a.handleEvent));
    pair.network.runFor(30_000);
    expect(portOf(pair)).toBe(REBOUND.port);
  });
});
