import { SeededRandom } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { ChunkType, encodeChunk } from '../src/packet/chunk.ts';
import { encodeForwardTsn } from '../src/packet/forward-tsn.ts';
import { encodeHeartbeat } from '../src/packet/heartbeat.ts';
import { dataChunk, forge, initChunk, names, Puppet, withChecksum } from './support/forge.ts';
import { AUTHENTICATED, MODES, Pair, pattern } from './support/pair.ts';

describe('what we do not know', () => {
  it.each([
    [0x3f, false, false],
    [0x7f, false, true],
    [0xbf, true, false],
    [0xfe, true, true],
  ])('chunk type %i: goes on %s, reports %s (RFC 9260 §3.2)', (type, goesOn, reports) => {
    const peer = new Puppet().connect();
    const unknown = encodeChunk(type, Uint8Array.of(1, 2, 3));
    const errors = peer.say(unknown, peer.data(1, 'x')).filter(({ name }) => name === 'ERROR');
    expect(peer.side.messages).toHaveLength(Number(goesOn));
    expect(errors.flatMap(({ causes }) => causes)).toEqual(
      reports ? [{ type: 6, value: unknown }] : [],
    );
  });

  it.each([
    [0x3fff, false, false],
    [0x7fff, false, true],
    [0xbfff, true, false],
    [0xfffe, true, true],
  ])('parameter type %i: goes on %s, reports %s (§3.2.1)', (type, goesOn, reports) => {
    const parameters = [
      { type, value: Uint8Array.of(9) },
      { type: 0xc000, value: new Uint8Array(0) },
    ];
    const report = { type: 8, value: Uint8Array.of(type >> 8, type, 0, 5, 9) };
    const [initAck] = new Puppet().feed(forge(0, [initChunk({ parameters })]));
    expect(initAck.parameters.filter((parameter) => parameter.type === 8)).toEqual(
      reports ? [report] : [],
    );
    expect(new Puppet().connect({ parameters }).side.association.peer.partialReliability).toBe(
      goesOn,
    );

    const client = new Puppet();
    client.side.association.connect(0);
    client.tag = client.poll()[0].initiateTag;
    parameters.push({ type: 7, value: new Uint8Array(8) });
    expect(client.say(initChunk({ parameters }, ChunkType.initAck))).toMatchObject([
      { name: 'COOKIE ECHO' },
      ...(reports ? [{ name: 'ERROR', causes: [report] }] : []),
    ]);
  });
});

describe('malformed packets', () => {
  const resized = (chunk, length) => chunk.with(3, length);
  const data = dataChunk(false, 1, 'data');

  it.each([
    ['nothing', () => new Uint8Array(0)],
    ['a bare header', (tag) => forge(tag, [])],
    ['a chunk of length 0', (tag) => forge(tag, [resized(data, 0)])],
    ['a chunk longer than the packet', (tag) => forge(tag, [resized(data, 24)])],
    [
      'half a chunk header',
      (tag) => withChecksum(Buffer.concat([forge(tag, [data]), Buffer.alloc(2)])),
    ],
    ['a short DATA chunk', (tag) => forge(tag, [encodeChunk(ChunkType.data, new Uint8Array(8))])],
    [
      'a SACK without its gap blocks',
      (tag) => forge(tag, [encodeChunk(3, new Uint8Array(12).with(9, 5))]),
    ],
    ['an empty RE-CONFIG', (tag) => forge(tag, [encodeChunk(ChunkType.reConfig)])],
    ['a bundled INIT', () => forge(0, [initChunk(), data])],
    [
      'a parameter of length 0',
      () => forge(0, [resized(Uint8Array.of(...initChunk(), 0, 5, 0, 0), 24)]),
    ],
    ['DATA with a zero tag', () => forge(0, [data])],
    ['port 0', (tag) => forge(tag, [data], 0)],
  ])('%s is counted, and changes nothing', (_name, make) => {
    const peer = new Puppet().connect();
    expect(peer.feed(make(peer.tag))).toEqual([]);
    expect(peer.side.stats.discards.malformed).toBe(1);
    peer.say(data);
    expect(peer.side.texts).toEqual(['data']);
  });

  it('a last chunk without its padding is taken', () => {
    const peer = new Puppet().connect();
    peer.feed(withChecksum(forge(peer.tag, [peer.data(1, 'x')]).subarray(0, -3)));
    expect(peer.side.texts).toEqual(['x']);
  });
});

describe('a peer that breaks the rules', () => {
  const forward = (type, newCumulativeTsn = 1) =>
    encodeForwardTsn(type, { newCumulativeTsn, skipped: [] });
  const fragment = (interleaving, tsn, fields) =>
    dataChunk(interleaving, tsn, 'x', { ending: false, ...fields });

  it.each([
    ['DATA without data', false, [dataChunk(false, 1, '')], 9],
    ['I-DATA that was not negotiated', false, [dataChunk(true, 1, 'x')], 13],
    ['DATA in place of I-DATA', true, [dataChunk(false, 1, 'x')], 13],
    ['FORWARD TSN with I-DATA', true, [forward(ChunkType.forwardTsn)], 13],
    ['I-FORWARD-TSN with DATA', false, [forward(ChunkType.iForwardTsn)], 13],
    [
      'a fragment of another stream',
      false,
      [fragment(false, 1), fragment(false, 2, { beginning: false, streamId: 1 })],
      13,
    ],
    ['one number for two messages', false, [fragment(false, 1), fragment(false, 5)], 13],
    ['one fragment under two TSNs', true, [fragment(true, 1), fragment(true, 2)], 13],
    ['a message far out of order', true, [fragment(true, 1, { messageNumber: 2 ** 30 })], 13],
  ])('is aborted for %s', (_name, interleaving, chunks, cause) => {
    const peer = new Puppet({ interleaving }).connect();
    expect(peer.say(...chunks)).toMatchObject([{ name: 'ABORT', causes: [{ type: cause }] }]);
    expect(peer.side.closed.error.code).toBe('ERR_SCTP_PROTOCOL_VIOLATION');
  });

  it('is told of a stream that does not exist, and its chunk is acknowledged (§6.5)', () => {
    const peer = new Puppet({ streams: 2 }).connect();
    expect(peer.say(peer.data(1, 'x', { streamId: 2 }))).toMatchObject([
      { name: 'ERROR', causes: [{ type: 1, value: Uint8Array.of(0, 2, 0, 0) }] },
      { name: 'SACK', cumulativeTsnAck: 1, receiveWindow: 1 << 20 },
    ]);
  });

  it('is aborted for beginning messages without end, although they hold no window', () => {
    const peer = new Puppet({ interleaving: true, partialDeliveryPoint: 0, streams: 10 }).connect();
    for (let first = 0; first < 33_000 && !peer.side.closed; first += 50) {
      const numbers = Array.from({ length: 50 }, (_, at) => first + at);
      peer.say(
        ...numbers.map((messageNumber) =>
          fragment(true, messageNumber + 1, { messageNumber, unordered: true }),
        ),
      );
    }
    expect(peer.side.closed.error.message).toMatch(/too many messages/);
  });

  it('cannot make us track a TSN far ahead, and its FORWARD TSN far ahead frees what was held', () => {
    const peer = new Puppet().connect();
    expect(peer.say(peer.data(40_000, 'x'))).toMatchObject([{ gapBlocks: [] }]);
    peer.say(fragment(false, 30_000, { beginning: false }));
    expect(peer.say(forward(ChunkType.forwardTsn, 2 ** 31 - 1))).toMatchObject([
      { cumulativeTsnAck: 2 ** 31 - 1, receiveWindow: 1 << 20 },
    ]);
  });

  it.each([
    ['no Heartbeat Info', []],
    ['a parameter longer than its chunk', [0, 1, 0, 99]],
  ])('gets no echo of a HEARTBEAT with %s, during or after the handshake', (_, value) => {
    const client = new Puppet();
    client.side.association.connect(0);
    client.tag = client.poll()[0].initiateTag;
    const parameters = [{ type: 7, value: new Uint8Array(8) }];
    client.say(initChunk({ parameters }, ChunkType.initAck));

    for (const peer of [client, new Puppet().connect()]) {
      expect(peer.say(encodeChunk(ChunkType.heartbeat, Uint8Array.from(value)))).toEqual([]);
      expect(names(peer.say(encodeHeartbeat(new Uint8Array(4))))).toEqual(['HEARTBEAT ACK']);
    }
  });

  it('gets a bounded number of answers to a packet full of heartbeats', () => {
    const heartbeats = Array(100).fill(encodeHeartbeat(new Uint8Array(0)));
    expect(names(new Puppet().connect().say(...heartbeats))).toEqual(
      Array(32).fill('HEARTBEAT ACK'),
    );
  });
});

describe.each([...MODES, { mode: 'SCTP-AUTH', ...AUTHENTICATED }])(
  'mutated packets with $mode',
  (both) => {
    it('never throw, hang or overfill the window', () => {
      let mutations = 0;
      for (let seed = 1; seed <= 100; seed++) {
        const random = new SeededRandom(seed);
        const pair = new Pair({
          both: { ...both, receiveWindow: 20_000 },
          seed,
          loss: 0.05,
          jitter: 10,
        });
        pair.network.filter = ({ bytes, from, to }) => {
          if (!random.chance(0.3)) return true;
          const mutant = bytes.slice(
            0,
            random.chance(0.1) ? random.integer(12, bytes.length) : undefined,
          );
          for (let count = random.integer(1, 3); count > 0; count--) {
            const at = random.integer(12, Math.min(mutant.length, random.chance(0.7) ? 36 : 1200));
            mutant[at] = random.chance(0.5) ? random.uint32() : mutant[at] + random.integer(-2, 2);
          }
          mutations++;
          pair.network.inject(withChecksum(mutant), from, to, random.integer(5, 15));
          return true;
        };
        for (const side of [pair.a, pair.b]) {
          for (let count = 0; count < 12; count++) {
            const limit = count % 2 ? { maxRetransmissions: 0 } : {};
            side.send(pattern(random.integer(1, 4000)), {
              streamId: count % 3,
              unordered: count % 5 === 0,
              ...limit,
            });
          }
          side.association.resetStream(1, 0);
          side.association.shutdown(0);
          side.association.connect(0);
        }
        pair.network.runFor(60_000);
        for (const { stats } of [pair.a, pair.b]) {
          expect(stats.receiveWindow).toBeLessThanOrEqual(20_000);
          expect(stats.bytesInFlight).toBeGreaterThanOrEqual(0);
        }
      }
      expect(mutations).toBeGreaterThan(1000);
    });
  },
);
