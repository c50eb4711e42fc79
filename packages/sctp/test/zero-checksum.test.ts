import { crc32c } from '@sealane/checksum';
import { routeBetween } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { Counters } from '../src/counters.ts';
import { SctpEndpoint } from '../src/index.ts';
import { ChunkType, encodeChunk } from '../src/packet/chunk.ts';
import { PacketWriter } from '../src/packet-writer.ts';
import { resolveSettings } from '../src/settings.ts';
import { forge, hasRealChecksum, initChunk, names, Puppet, withChecksum } from './support/forge.ts';
import { A, B, optionsFor, Pair } from './support/pair.ts';

const DTLS = { lowerLayer: 'dtls' };
const acceptable = (...value) => ({ type: 0x8001, value: Uint8Array.from(value) });
const EDMID_DTLS = acceptable(0, 0, 0, 1);
const announced = (init) => init.parameters.filter(({ type }) => type === 0x8001);

/** The checksum of a data packet to a peer that announced these parameters. */
function checksumTowards(parameters, options = DTLS) {
  const peer = new Puppet(options).connect({ parameters });
  peer.side.send('x');
  const { bytes, checksum } = peer.poll()[0].packet;
  return checksum === 0 ? 'zero' : hasRealChecksum(bytes) && 'real';
}

describe('RFC 9653 §3', () => {
  it('the packet of Figure 1, whose true CRC is zero, is taken where zero checksums are not', () => {
    const packet = Buffer.from(
      '138913890000000000000000' + '01000014fcb75cca000005dc0001000100000000',
      'hex',
    );
    expect(crc32c(packet)).toBe(0);
    const endpoint = new SctpEndpoint({ ...optionsFor(1), localPort: 5001, listen: true });
    const answer = new Uint8Array(1200);
    endpoint.handlePacket(packet, 0, routeBetween(B, A));
    expect(endpoint.pollTransmit(answer, 0)).toBeGreaterThan(0);
    expect(answer[12]).toBe(ChunkType.initAck);
  });
});

describe('RFC 9653 §4', () => {
  it.each([
    ['announces', [EDMID_DTLS]],
    ['does not announce', []],
  ])(
    "an INIT that crosses ours, and %s, is answered in kind for pion 3's sake",
    (_, parameters) => {
      const peer = new Puppet(DTLS);
      peer.side.association.connect(0);
      expect(announced(peer.poll()[0])).toHaveLength(1);
      const answers = peer.feed(forge(0, [initChunk({ parameters })]));
      expect(names(answers)).toEqual(['INIT ACK']);
      expect(announced(answers[0])).toHaveLength(parameters.length);
    },
  );

  it('the parameter has type 0x8001, length 8 and EDMID 1, and appears once in INIT and INIT ACK only', () => {
    const pair = new Pair({ both: DTLS }).connect();
    pair.a.send('x');
    pair.a.association.resetStream(0, pair.now);
    pair.network.runFor(40_000);
    pair.a.association.shutdown(pair.now);
    pair.network.runFor(100);
    const cookie = Buffer.from(pair.sent('a', 'COOKIE ECHO')[0].cookie).toString('hex');
    for (const packet of pair.log) {
      const outsideCookie = Buffer.from(packet.bytes).toString('hex').replace(cookie, '');
      const copies = outsideCookie.split('8001000800000001').length - 1;
      expect(copies, packet.names.join()).toBe(packet.names[0].startsWith('INIT') ? 1 : 0);
    }
  });

  it('a parameter of another length is no announcement', () => {
    expect(checksumTowards([acceptable(0, 1)])).toBe('real');
    expect(checksumTowards([acceptable(0, 0, 0, 1, 0, 0, 0, 0)])).toBe('real');
  });

  it('of two parameters only the first counts', () => {
    expect(checksumTowards([acceptable(0, 0, 0, 2), EDMID_DTLS])).toBe('real');
  });

  it('an endpoint that does not use it skips the parameter, and goes on with the next', () => {
    const adaptation = { type: 0xc006, value: Uint8Array.of(0, 0, 0, 9) };
    const peer = new Puppet().connect({ parameters: [EDMID_DTLS, adaptation] });
    expect(peer.side.association.peer.adaptationIndication).toBe(9);
  });
});

describe('RFC 9653 §5', () => {
  it.each([
    [true, true],
    [true, false],
    [false, true],
    [false, false],
  ])(
    '§5.1, scenario 13: with A announcing %s and B %s, zero is accepted only if announced',
    (a, b) => {
      const pair = new Pair({
        both: DTLS,
        a: { zeroChecksum: a },
        b: { zeroChecksum: b },
      }).connect();
      expect(announced(pair.sent('a', 'INIT')[0])).toHaveLength(Number(a));
      expect(announced(pair.sent('b', 'INIT ACK')[0])).toHaveLength(Number(b));

      pair.drop = () => true;
      pair.a.send('from a');
      pair.b.send('from b');
      pair.network.runFor(0);
      const [fromA, fromB] = pair.log.slice(-2).map(({ bytes }) => bytes);
      for (const bytes of [fromA, fromB]) expect(hasRealChecksum(bytes)).toBe(!(a && b));

      pair.network.inject(withChecksum(fromB, 0), B, A);
      pair.injectAtB(withChecksum(fromA, 0));
      expect([pair.a.messages.length, pair.b.messages.length]).toEqual([Number(a), Number(b)]);
      expect([pair.a.stats.discards.checksum, pair.b.stats.discards.checksum]).toEqual([
        Number(!a),
        Number(!b),
      ]);
    },
  );

  it.each([true, false])(
    '§5.3, scenario 13: an INIT ACK with a zero checksum is taken: %s',
    (zeroChecksum) => {
      const peer = new Puppet({ ...DTLS, zeroChecksum });
      peer.side.association.connect(0);
      const [{ initiateTag }] = peer.poll();
      const initAck = initChunk(
        { parameters: [{ type: 7, value: new Uint8Array(8) }] },
        ChunkType.initAck,
      );
      const answers = peer.feed(withChecksum(forge(initiateTag, [initAck]), 0));
      expect(names(answers)).toEqual(zeroChecksum ? ['COOKIE ECHO'] : []);
    },
  );

  it('§5.2 (1): the checksum is real unless the peer announced a method that we support', () => {
    expect(checksumTowards([])).toBe('real');
    expect(checksumTowards([acceptable(0, 0, 0, 0)])).toBe('real');
    expect(checksumTowards([acceptable(0, 0, 0, 2)])).toBe('real');
    expect(checksumTowards([EDMID_DTLS])).toBe('zero');
  });

  it('§5.2 (1a, 2): INIT and COOKIE ECHO have a real checksum, also when resent or crossing', () => {
    const pair = new Pair({ both: DTLS });
    pair.drop = ({ at, names: [name] }) =>
      name === 'COOKIE ECHO' ? at < 1500 : name === 'INIT' && at === 0;
    pair.b.association.connect(0);
    pair.connect();
    const packets = pair.log.filter(
      ({ names: [name] }) => name === 'INIT' || name === 'COOKIE ECHO',
    );
    expect(packets.length).toBeGreaterThanOrEqual(8);
    expect(packets.every(({ bytes, checksum }) => checksum !== 0 && hasRealChecksum(bytes))).toBe(
      true,
    );
  });

  it('§5.2 (1b): answers to out-of-the-blue packets have a real checksum', () => {
    const peer = new Puppet(DTLS).connect({ parameters: [EDMID_DTLS] });
    const answers = peer.feed(forge(peer.tag, [peer.data(1, 'wrong port')], 5001));
    peer.say(encodeChunk(ChunkType.abort));
    answers.push(...peer.say(peer.data(1, 'x')), ...peer.say(encodeChunk(ChunkType.shutdownAck)));
    answers.push(...new Puppet(DTLS).feed(forge(0, [initChunk({ parameters: [EDMID_DTLS] })])));
    expect(names(answers)).toEqual(['ABORT', 'ABORT', 'SHUTDOWN COMPLETE', 'INIT ACK']);
    expect(answers.every(({ packet }) => hasRealChecksum(packet.bytes))).toBe(true);
  });

  it('§5.2 (3): a packet with an ASCONF chunk has a real checksum', () => {
    const envelope = { sourcePort: 1, destinationPort: 1, verificationTag: 1, zeroChecksum: true };
    const writer = new PacketWriter(resolveSettings(optionsFor(1, DTLS)), new Counters(), envelope);
    const isReal = (...types) => {
      const buffer = new Uint8Array(100);
      writer.begin(buffer, 0, 100);
      for (const type of types) writer.add(encodeChunk(type));
      return hasRealChecksum(buffer.subarray(0, writer.finish()));
    };
    expect([isReal(ChunkType.heartbeat, ChunkType.asconf), isReal(ChunkType.heartbeat)]).toEqual([
      true,
      false,
    ]);
  });

  it.each(['udp', 'ip'])(
    "§5.2 (4): over %s the method's condition fails, so checksums are real",
    (lowerLayer) => {
      expect(checksumTowards([EDMID_DTLS], { lowerLayer })).toBe('real');
      const peer = new Puppet({ lowerLayer }).connect({ parameters: [EDMID_DTLS] });
      peer.feed(withChecksum(forge(peer.tag, [peer.data(1, 'x')]), 0));
      expect(peer.side.messages).toEqual([]);
    },
  );

  it('§5.2: every other packet has a zero checksum, and the statistics count what was saved', () => {
    let computed = 0;
    const counting = (...parameters) => {
      computed++;
      return crc32c(...parameters);
    };
    const pair = new Pair({ both: DTLS, a: { crc32c: counting } }).connect();
    pair.a.send('x');
    pair.network.runFor(40_000);
    pair.a.association.shutdown(pair.now);
    pair.network.runFor(100);
    const zeros = pair.log.slice(3);
    expect(zeros.map(({ checksum }) => checksum)).toEqual(zeros.map(() => 0));
    const sent = zeros.filter(({ from }) => from === 'a').length;
    expect(pair.a.stats).toMatchObject({
      checksumsComputed: { sent: 2, received: 1 },
      checksumsSaved: { sent, received: zeros.length - sent },
    });
    expect(computed).toBe(3);
  });

  it('§5.3: having announced, we take zero and correct checksums, and drop any other', () => {
    const peer = new Puppet(DTLS).connect({ parameters: [] });
    const packet = (tsn, text) => forge(peer.tag, [peer.data(tsn, text, { unordered: true })]);
    peer.feed(withChecksum(packet(1, 'zero'), 0));
    peer.feed(packet(2, 'correct'));
    peer.feed(withChecksum(packet(3, 'wrong'), 1));
    expect(peer.side.texts).toEqual(['zero', 'correct']);
  });

  it.each([true, false])(
    '§5.3: an out-of-the-blue packet with a zero checksum is answered: %s',
    (zeroChecksum) => {
      const peer = new Puppet({ ...DTLS, zeroChecksum });
      const answers = peer.feed(withChecksum(forge(9, [peer.data(1, 'x')]), 0));
      expect(names(answers)).toEqual(zeroChecksum ? ['ABORT'] : []);
    },
  );
});

describe('RFC 9653 §7.1', () => {
  const announces = (options) =>
    announced(new Puppet(options).feed(forge(0, [initChunk()]))[0]).length > 0;

  it('it is off unless the lower layer is declared to be DTLS, and cannot be turned on elsewhere', () => {
    expect(['udp', 'ip', 'dtls'].map((lowerLayer) => announces({ lowerLayer }))).toEqual([
      false,
      false,
      true,
    ]);
    for (const lowerLayer of ['udp', 'ip']) {
      expect(() => new Puppet({ lowerLayer, zeroChecksum: true })).toThrow(/only over DTLS/);
    }
  });

  it('turned off, it is neither announced nor sent', () => {
    const off = { ...DTLS, zeroChecksum: false };
    expect([announces(off), checksumTowards([EDMID_DTLS], off)]).toEqual([false, 'real']);
  });

  it('a change of the option does not reach an association that exists', () => {
    const options = optionsFor(1, { ...DTLS, zeroChecksum: false });
    const pair = new Pair({ both: DTLS });
    pair.a = pair.attach(A, B, options);
    options.zeroChecksum = true;
    pair.connect();
    expect(pair.b.association.peer.zeroChecksum).toBe(false);
  });
});
