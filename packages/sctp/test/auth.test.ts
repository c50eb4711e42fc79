import { readFileSync } from 'node:fs';
import { nodeCrypto } from '@sealane/crypto/node';
import { describe, expect, it } from 'vitest';
import { Authenticator } from '../src/auth/authenticator.ts';
import { KeyRing } from '../src/auth/key-ring.ts';
import { joinKeyVectors } from '../src/auth/key-vectors.ts';
import { hmacNamed, listChunkTypes, resolvePolicy } from '../src/auth/policy.ts';
import { decodePacket } from '../src/index.ts';
import { readAuth } from '../src/packet/auth.ts';
import { ChunkType, encodeChunk } from '../src/packet/chunk.ts';
import { findChunk } from '../src/packet/header.ts';
import { encodeShutdown } from '../src/packet/shutdown.ts';
import { dataChunk, forge, initChunk, Puppet, sackChunk, withChecksum } from './support/forge.ts';
import { AUTHENTICATED, Pair, pattern, piece, ScriptedSource } from './support/pair.ts';

const hex = (text: string) => Buffer.from(text, 'hex');
const captures = JSON.parse(
  readFileSync(new URL('fixtures/sctp-auth.json', import.meta.url), 'utf8'),
);
const keyOf = ({ chunks }) => chunks.find(({ name }) => name === 'AUTH')?.keyId;

describe('the captured traffic of Linux and usrsctp', () => {
  it('verifies under our keys, and signing it again gives the same bytes (RFC 4895 §6.1, §6.2)', () => {
    const checked = new Set();
    for (const { init, initAck, key1, packets } of captures) {
      const [ours, theirs] = [init, initAck].map(
        (text) => decodePacket(hex(text)).chunks[0].parameters,
      );
      const keys = new KeyRing();
      keys.add(1, hex(key1));
      for (const packet of packets.map(hex)) {
        const offset = findChunk(packet, ChunkType.auth);
        const { keyId, hmacIdentifier } = readAuth(packet, offset);
        const authenticator = new Authenticator(nodeCrypto, keys, {
          policy: resolvePolicy({ chunkTypes: [], hmacs: ['sha256', 'sha1'] }),
          peerChunkTypes: [],
          sendHmac: hmacNamed(hmacIdentifier),
          keyVectors: joinKeyVectors(ours, theirs),
        });
        expect(authenticator.verify(packet, offset)).toBe(keyId);
        const resigned = Buffer.from(packet).fill(0xff, offset, offset + authenticator.chunkLength);
        authenticator.sign(resigned, offset, resigned.length, keyId);
        expect(resigned.equals(packet)).toBe(true);
        checked.add(`${hmacNamed(hmacIdentifier)} ${keyId}`);
      }
    }
    expect([...checked].sort()).toEqual(['sha1 0', 'sha1 1', 'sha256 0', 'sha256 1']);
  });
});

describe("a peer's list of chunk types", () => {
  const everyType = Array.from({ length: 256 }, (_, type) => type);

  it('is shared by all that list every type, in whatever order', () => {
    expect(listChunkTypes(everyType.toReversed())).toBe(listChunkTypes(everyType));
  });

  it('is not taken for the whole list because repeats make it as long', () => {
    const asLong = listChunkTypes(everyType).map((type) => type || ChunkType.sack);
    expect(listChunkTypes(asLong)).not.toContain(ChunkType.data);
  });
});

describe('negotiation', () => {
  const offer = (randomLength, ...hmacs) => ({
    parameters: [
      { type: 0x8002, value: new Uint8Array(randomLength) },
      { type: 0x8004, value: Uint8Array.from(hmacs.flatMap((id) => [0, id])) },
    ],
  });
  const answerTo = (fields, options = AUTHENTICATED) =>
    new Puppet(options).feed(forge(0, [initChunk(fields)]))[0];

  it('lists SHA-1 last, and every chunk type but the four that may not be', () => {
    const value = (type) => [
      ...answerTo(offer(32, 3)).parameters.find((each) => each.type === type).value,
    ];
    expect(value(0x8004)).toEqual([0, 3, 0, 1]);
    expect([...Array(256).keys()].filter((type) => !value(0x8003).includes(type))).toEqual([
      1, 2, 14, 15,
    ]);
  });

  it.each([
    ['no SCTP-AUTH', {}, /SCTP-AUTH is required/],
    ['only SHA-1', offer(32, 1), /sha256 is required/],
    ['a short random number', offer(16, 3), /32 bytes/],
  ])('refuses a peer with %s', (_name, fields, reason) => {
    expect(Buffer.from(answerTo(fields).causes[0].value).toString()).toMatch(reason);
  });

  it('uses SHA-1 if it is allowed, and authenticates only what the peer lists', () => {
    const pair = new Pair({
      a: { authentication: { chunkTypes: [], hmacs: ['sha256', 'sha1'] } },
      b: { authentication: { chunkTypes: [ChunkType.iData], hmacs: ['sha1'] } },
    }).connect();
    pair.a.send('covered');
    pair.b.send('bare');
    pair.network.runFor(1000);
    expect(pair.sent('a', 'AUTH')).toMatchObject([{ hmacIdentifier: 1, hmacLength: 20 }]);
    expect(pair.sent('b', 'AUTH')).toEqual([]);
    expect([pair.a.messages[0].keyId, pair.b.messages[0].keyId]).toEqual([undefined, 0]);
  });
});

describe("with 'all'", () => {
  function connect(authentication = {}) {
    const both = {
      authentication: { ...AUTHENTICATED.authentication, ...authentication },
      allowRestart: false,
      initialTsn: 1,
    };
    const pair = new Pair({ both }).connect();
    for (const { association } of [pair.a, pair.b]) {
      for (const id of [1, 2]) association.addKey(id, pattern(64, id));
    }
    return pair;
  }

  it('every packet but INIT, INIT ACK and SHUTDOWN COMPLETE begins with AUTH', () => {
    const pair = connect();
    pair.dropNext('I-DATA');
    pair.a.send('x', { maxRetransmissions: 0 });
    pair.a.association.resetStream(0, pair.now);
    pair.network.runFor(60_000);
    pair.a.association.shutdown(pair.now);
    pair.network.runFor(100);
    const bare = pair.log.filter(({ names }) => names[0] !== 'AUTH').flatMap(({ names }) => names);
    expect(bare).toEqual(['INIT', 'INIT ACK', 'SHUTDOWN COMPLETE']);
    expect(new Set(pair.log.flatMap(({ names }) => names)).size).toBe(15);
  });

  it('no unauthenticated packet changes a live association, or gets an answer', () => {
    const pair = connect();
    pair.drop = () => true;
    pair.b.send('outstanding');
    pair.network.runFor(0);
    const [tag, peerTag] = [pair.log[2].verificationTag, pair.log[3].verificationTag];
    const sentBefore = pair.log.length;
    const bare = (type, flags = 0) => encodeChunk(type, undefined, flags);
    for (const chunk of [
      dataChunk(true, 1, 'forged'),
      dataChunk(false, 1, ''),
      sackChunk(1),
      encodeShutdown(1),
      encodeChunk(ChunkType.cookieEcho, pair.sent('a', 'COOKIE ECHO')[0].cookie),
      initChunk({}, ChunkType.initAck),
      ...[4, 6, 8, 14, 130, 194, 0x7f].map((type) => bare(type)),
    ]) {
      pair.injectAtB(forge(tag, [chunk]));
    }
    pair.injectAtB(forge(peerTag, [bare(ChunkType.abort, 1)]));
    pair.injectAtB(forge(peerTag, [bare(ChunkType.shutdownComplete, 1)]));
    pair.injectAtB(forge(0, [initChunk()]));
    pair.injectAtB(pair.log[0].bytes);
    expect(pair.b.events.map(({ type }) => type)).toEqual(['connected', 'peer-used-key']);
    expect([pair.log.length, pair.b.stats.bytesInFlight]).toEqual([sentBefore, 32]);
  });

  it('a packet with any byte changed, or a chunk added, delivers nothing', () => {
    const pair = connect();
    pair.drop = () => true;
    pair.a.send('genuine');
    pair.network.runFor(0);
    const { bytes, verificationTag } = pair.log.at(-1);
    pair.network.filter = () => false;
    for (let at = 12; at < bytes.length; at++)
      pair.injectAtB(withChecksum(bytes.with(at, bytes[at] ^ 1)));
    pair.injectAtB(forge(verificationTag, [bytes.subarray(12), dataChunk(true, 2, 'after')]));
    expect(pair.b.messages).toEqual([]);
    pair.injectAtB(forge(verificationTag, [dataChunk(true, 1, 'before'), bytes.subarray(12)]));
    expect(pair.b.texts).toEqual(['genuine']);
  });

  it('a correct SHA-1 HMAC is refused and reported, once (§6.3)', () => {
    const pair = connect();
    const [init, initAck] = [pair.sent('a', 'INIT')[0], pair.sent('b', 'INIT ACK')[0]];
    const chunks = [
      encodeChunk(15, Uint8Array.of(0, 0, 0, 1, ...new Uint8Array(20))),
      dataChunk(true, 1, 'weak'),
    ];
    const key = joinKeyVectors(init.parameters, initAck.parameters);
    chunks[0].set(nodeCrypto.hmac('sha1', key, Buffer.concat(chunks)), 8);
    for (let count = 0; count < 2; count++) pair.injectAtB(forge(initAck.initiateTag, chunks));
    expect(pair.b.messages).toEqual([]);
    expect(pair.sent('b', 'ERROR')).toMatchObject([
      { causes: [{ type: 0x105, value: Uint8Array.of(0, 1) }] },
    ]);
  });

  it('a packet of only an AUTH chunk is fine, and shows the use of its key', () => {
    const pair = connect();
    const [init, initAck] = [pair.sent('a', 'INIT')[0], pair.sent('b', 'INIT ACK')[0]];
    const auth = encodeChunk(15, Uint8Array.of(0, 1, 0, 3, ...new Uint8Array(32)));
    const key = Buffer.concat([
      pattern(64, 1),
      joinKeyVectors(init.parameters, initAck.parameters),
    ]);
    auth.set(nodeCrypto.hmac('sha256', key, auth), 8);
    for (let count = 0; count < 2; count++) pair.injectAtB(forge(initAck.initiateTag, [auth]));
    expect(pair.b.eventsOf('peer-used-key').map(({ keyId }) => keyId)).toEqual([0, 1]);
    expect(pair.b.stats.discards).toMatchObject({ authentication: 0, malformed: 0 });
  });

  it("a chunk keeps its piece's key when resent, and keys never share a packet or a part", () => {
    const pair = connect();
    pair.dropNext('I-DATA');
    pair.a.send(new ScriptedSource(piece(10, false, 1), piece(20, false, 2), piece(30, true, 2)));
    pair.network.runFor(0);
    pair.a.association.setActiveKey(2);
    pair.network.runFor(5000);
    const packets = pair.log.filter(({ data }) => data.length > 0);
    expect(packets.map((packet) => [keyOf(packet), ...packet.data.map(({ tsn }) => tsn)])).toEqual([
      [1, 1],
      [2, 2, 3],
      [1, 1],
    ]);
    expect(pair.b.eventsOf('data').map(({ keyId, bytes }) => [keyId, bytes.length])).toEqual([
      [1, 10],
      [2, 50],
    ]);
  });

  it('a SACK goes under the active key, and shares a packet only with data of that key', () => {
    const pair = connect();
    pair.a.association.setActiveKey(1);
    for (const keyId of [2, 1]) {
      pair.a.onEvent = ({ type }) =>
        type === 'data' && pair.a.send(new ScriptedSource(piece(5, true, keyId)));
      pair.b.send('ping');
      pair.network.runFor(1000);
    }
    const fromA = pair.log.filter(({ from }) => from === 'a').slice(2);
    expect(fromA.map((packet) => [keyOf(packet), ...packet.names.slice(1)])).toEqual([
      [1, 'SACK', 'PAD'],
      [2, 'PAD', 'I-DATA'],
      [1, 'SACK', 'PAD', 'I-DATA'],
    ]);
  });

  it('an outstanding chunk whose key is removed goes under the active key', () => {
    const pair = connect();
    pair.dropNext('I-DATA');
    pair.a.send(new ScriptedSource(piece(10, true, 1)));
    pair.network.runFor(0);
    pair.a.association.setActiveKey(2);
    pair.a.association.removeKey(1);
    pair.network.runFor(5000);
    expect(pair.b.messages).toMatchObject([{ keyId: 2 }]);
    expect(() => pair.a.association.removeKey(2)).toThrow(/is active/);
    expect(() => pair.a.association.setActiveKey(1)).toThrow(/no key 1/);
  });

  it('data under a key that the receiver lacks arrives once it has the key, and not with another secret', () => {
    const pair = connect();
    pair.a.association.addKey(3, pattern(64, 3));
    pair.a.send(new ScriptedSource(piece(10, true, 3)));
    pair.network.runFor(500);
    pair.b.association.addKey(3, pattern(64, 4));
    pair.network.runFor(2000);
    expect([pair.b.messages, pair.b.stats.discards.authentication]).toEqual([[], 2]);
    pair.b.association.addKey(3, pattern(64, 3));
    pair.network.runFor(5000);
    expect(pair.b.messages).toHaveLength(1);
  });

  it('a chunk resent under a retired key still gets its SACK, at a limited rate', () => {
    const pair = connect();
    const source = new ScriptedSource(piece(10, true, 1));
    pair.dropNext('SACK');
    pair.a.send(source);
    pair.network.runFor(100);
    pair.b.association.removeKey(1);
    pair.network.runFor(2000);
    expect(source.calls).toEqual(['delivered 10']);
    for (let count = 0; count < 10; count++) pair.injectAtB(pair.packetWith('a', 'I-DATA').bytes);
    expect(pair.sent('b', 'SACK')).toHaveLength(3);
  });

  it('distrustEmptyKey discards FORWARD TSN and RE-CONFIG under key 0', () => {
    const pair = connect({ distrustEmptyKey: true });
    pair.a.association.resetStream(1, pair.now);
    pair.network.runFor(0);
    pair.dropNext('I-DATA');
    pair.a.send('lost', { maxRetransmissions: 0 });
    pair.network.runFor(0);
    pair.a.send('behind it');
    pair.network.runFor(5000);
    expect([pair.b.texts, pair.b.eventsOf('incoming-reset')]).toEqual([[], []]);
    pair.a.association.setActiveKey(1);
    pair.network.runFor(20_000);
    expect([pair.b.texts, pair.b.eventsOf('incoming-reset').length]).toEqual([['behind it'], 1]);
  });
});
