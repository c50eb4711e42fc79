import { SeededRandom } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import {
  chooseTcpChecksum,
  negotiateTcpChecksum,
  sealTcpSegment,
  verifyTcpSegment,
} from '../src/index.ts';
import { pseudoHeader, reference } from './support/reference.ts';
import {
  ACK,
  ALTERNATES,
  CRC32C,
  FAMILIES,
  FIN,
  FLETCHER8,
  FLETCHER16,
  hex,
  IPV4,
  IPV6,
  mssOption,
  OWN_OPTION,
  optionsOf,
  RST,
  STANDARD,
  SYN,
  segmentOf,
} from './support/segments.ts';

const TIMESTAMPS = [1, 1, 8, 10, 1, 2, 3, 4, 5, 6, 7, 8];
const accept = (algorithm) => ({ action: 'accept', algorithm });
const discard = (reason) => ({ action: 'discard', reason });
const reset = (reason) => ({ action: 'reset', reason });
const zeros = (length) => new Array(length).fill(0);
const emptyOption = (kind, length) => [kind, 2 + length, ...zeros(length)];

describe.each(FAMILIES)('over %s', (_family, addresses) => {
  const seal = (fields, checksum, more) =>
    sealTcpSegment(segmentOf(fields), { ...addresses, checksum, ...more });
  const verify = (segment, checksum) => verifyTcpSegment(segment, { ...addresses, checksum });

  /** Seals as the texts say. An option's data, if it is to be filled in, is at `at`. */
  function byTheBook(fields, algorithm, at) {
    const segment = segmentOf(fields);
    const isCovered = algorithm !== 'crc32c' || addresses === IPV6;
    const pseudo = isCovered ? pseudoHeader(addresses, segment.length) : [];
    const value = reference[algorithm]([...pseudo, ...segment]);
    if (algorithm !== 'crc32c')
      segment.writeUint16BE(algorithm === 'fletcher16' ? value >>> 16 : value, 16);
    if (at && algorithm === 'fletcher16') segment.writeUint16BE(value & 0xffff, at);
    if (at && algorithm === 'crc32c') segment.writeUint32LE(value, at);
    return segment;
  }

  describe.each([
    [STANDARD, [], []],
    [FLETCHER8, [14, 3, 1], []],
    [FLETCHER16, [14, 3, 2], emptyOption(15, 2)],
    [CRC32C, [14, 3, 3], emptyOption(15, 4)],
    [OWN_OPTION, emptyOption(253, 4), emptyOption(253, 4)],
  ])('%j', (checksum, request, carrier) => {
    const { algorithm } = checksum;

    it('seals and verifies as the reference does, at any alignment and length', () => {
      const random = new SeededRandom(1);
      for (let trial = 0; trial < 40; trial++) {
        const options = [...(trial % 3 ? TIMESTAMPS : []), ...zeros(trial % 4).fill(1)];
        const data = random.bytes(random.integer(0, trial === 0 ? 8900 : 100));
        const at = 22 + options.length;
        const expected = byTheBook({ options: [...options, ...carrier], data }, algorithm, at);
        expect(hex(seal({ options, data }, checksum))).toBe(hex(expected));
        expect(verify(expected, checksum)).toEqual(accept(algorithm));
      }
    });

    it('puts the request and the standard checksum on a SYN (RFC 1146)', () => {
      for (const flags of [SYN, SYN | ACK]) {
        const expected = byTheBook(
          { flags, options: [...mssOption(8960), ...request] },
          'internet',
        );
        expect(hex(seal({ flags, options: mssOption(8960) }, checksum))).toBe(hex(expected));
        expect(verify(expected, checksum)).toEqual(accept('internet'));
      }
    });

    it('puts the standard checksum and no option on a RST (RFC 1146)', () => {
      const expected = byTheBook({ flags: RST }, 'internet');
      expect(hex(seal({ flags: RST }, checksum))).toBe(hex(expected));
      expect(verify(expected, checksum)).toEqual(accept('internet'));
    });

    it('changes no input, and nothing when it seals again', () => {
      for (const flags of [SYN, ACK]) {
        const segment = segmentOf({ flags, data: 'abc' });
        const sealed = sealTcpSegment(segment, { ...addresses, checksum });
        const before = hex(sealed);
        verify(sealed, checksum);
        expect(hex(sealTcpSegment(sealed, { ...addresses, checksum }))).toBe(before);
        expect([hex(segment), hex(sealed)]).toEqual([
          hex(segmentOf({ flags, data: 'abc' })),
          before,
        ]);
      }
    });

    it('discards a segment with any one bit flipped, and never resets for it', () => {
      for (const data of ['', 'a', 'hello', 'hello, world']) {
        const sealed = seal({ options: [...TIMESTAMPS, 7, 2], data }, checksum);
        const actions = new Set();
        for (let bit = 0; bit < sealed.length * 8; bit++) {
          const damaged = sealed.with(bit >>> 3, sealed[bit >>> 3] ^ (1 << (bit & 7)));
          actions.add(verify(damaged, checksum).action);
        }
        expect([...actions]).toEqual(['discard']);
      }
    });

    it('covers the addresses, except with CRC32c on IPv4 (draft §2 and §4)', () => {
      const elsewhere = { ...addresses, destination: addresses.destination.with(3, 9), checksum };
      const isBlind = algorithm === 'crc32c' && addresses === IPV4;
      expect(verifyTcpSegment(seal({ data: 'abc' }, checksum), elsewhere)).toEqual(
        isBlind ? accept('crc32c') : discard('wrong-checksum'),
      );
    });
  });

  describe('RFC 1146', () => {
    it('fills in an option 15 that stands before other options', () => {
      const fields = { options: [1, ...emptyOption(15, 2), ...TIMESTAMPS], data: 'abc' };
      expect(hex(seal(fields, FLETCHER16))).toBe(hex(byTheBook(fields, 'fletcher16', 23)));
    });

    it('discards a SYN or a RST that has the alternate checksum', () => {
      for (const flags of [SYN, RST]) {
        expect(verify(byTheBook({ flags }, 'fletcher8'), FLETCHER8)).toEqual(
          discard('wrong-checksum'),
        );
      }
    });

    it('never returns from Fletcher to the standard checksum', () => {
      const standard = seal({ data: 'abc' });
      expect(verify(standard, FLETCHER8)).toEqual(discard('wrong-checksum'));
      expect(verify(standard, FLETCHER16)).toEqual(discard('missing-option'));
      expect(verify(seal({}, FLETCHER16, { reducedMss: 536 }), FLETCHER16)).toEqual(
        accept('fletcher16'),
      );
    });

    it.each([
      [STANDARD, 'internet', ACK],
      [FLETCHER8, 'fletcher8', ACK],
      [FLETCHER16, 'internet', SYN],
    ])('resets for option 15 beside a 16-bit checksum: %j, %s', (checksum, algorithm, flags) => {
      const segment = byTheBook({ flags, options: emptyOption(15, 2), data: 'abc' }, algorithm);
      expect(verify(segment, checksum)).toEqual(reset('misplaced-option'));
      expect(verify(segment.with(-1, 0), checksum)).toEqual(discard('wrong-checksum'));
    });

    it.each([
      [FLETCHER16, 2],
      [CRC32C, 4],
    ])('resets for option 15 of the wrong length: %j', (checksum, right) => {
      const wrong = [0, 1, 2, 3, 4, 5, 38].filter((length) => length !== right);
      for (const options of wrong.map((length) => emptyOption(15, length))) {
        const segment = byTheBook({ options, data: 'abc' }, checksum.algorithm);
        expect(verify(segment, checksum)).toEqual(reset('wrong-option-length'));
        expect(verify(segment.with(16, segment[16] ^ 1), checksum)).toEqual(
          discard('wrong-checksum'),
        );
      }
    });

    it.each([
      [FLETCHER16, 2],
      [CRC32C, 4],
    ])('resets for a second option 15: %j', (checksum, length) => {
      const options = [...emptyOption(15, length), ...emptyOption(15, length)];
      const segment = byTheBook({ options }, checksum.algorithm, 22);
      expect(verify(segment, checksum)).toEqual(reset('misplaced-option'));
    });

    it('does not answer a RST with a reset', () => {
      const segment = byTheBook({ flags: RST, options: emptyOption(15, 3) }, 'internet');
      expect(verify(segment, FLETCHER16)).toEqual(accept('internet'));
    });

    it('never sends option 14 without SYN, and ignores it there', () => {
      const fields = { options: [14, 3, 2] };
      expect(() => seal(fields, FLETCHER8)).toThrow(/only a SYN may carry option 14/);
      expect(verify(byTheBook(fields, 'fletcher8'), FLETCHER8)).toEqual(accept('fletcher8'));
    });

    it('takes either zero in the standard checksum (RFC 1071 §1)', () => {
      const data = seal({ data: [0, 0] }).subarray(16, 18);
      const sealed = seal({ data });
      expect(hex(sealed.subarray(16, 18))).toBe('0000');
      expect(verify(sealed.fill(0xff, 16, 18))).toEqual(accept('internet'));
    });
  });

  describe.each([CRC32C, OWN_OPTION])('the draft, with %j', (checksum) => {
    it.each([
      [1461, 100, 'crc32c'],
      [1460, 1460, 'internet'],
      [1460, 1461, 'crc32c'],
    ])('at an MSS reduced to %i, seals %i bytes with %s (§2)', (reducedMss, length, algorithm) => {
      const sealed = seal({ data: zeros(length) }, checksum, { reducedMss });
      expect(optionsOf(sealed)).toHaveLength(algorithm === 'crc32c' ? 8 : 0);
      expect(verify(sealed, checksum)).toEqual(accept(algorithm));
    });

    it('takes the CRC out of a segment that is sent again after the MTU fell', () => {
      const again = sealTcpSegment(seal({ data: 'abc' }, checksum), {
        ...addresses,
        checksum,
        reducedMss: 1400,
      });
      expect(optionsOf(again)).toEqual([1, 1, 1, 1, 1, 1, 0, 0]);
      expect(verify(again, checksum)).toEqual(accept('internet'));
    });

    it('needs the CRC on more data than an Ethernet MSS, but not on control segments (§3)', () => {
      expect(verify(seal({ data: zeros(1461) }), checksum)).toEqual(discard('missing-option'));
      expect(verify(seal({ flags: FIN | ACK }), checksum)).toEqual(accept('internet'));
      expect(verify(seal({ flags: FIN | ACK }, checksum), checksum)).toEqual(accept('crc32c'));
    });
  });

  it("takes a RST with the draft's own option, but not with CRC32c in option 15", () => {
    const resetWith = (kind) =>
      byTheBook({ flags: RST, options: emptyOption(kind, 4) }, 'crc32c', 22);
    expect(verify(resetWith(253), OWN_OPTION)).toEqual(accept('crc32c'));
    expect(verify(resetWith(15), CRC32C)).toEqual(discard('wrong-checksum'));
  });

  it("resets for option 15 beside the draft's own option", () => {
    const options = [...emptyOption(253, 4), ...emptyOption(15, 4)];
    expect(verify(byTheBook({ options }, 'crc32c', 22), OWN_OPTION)).toEqual(
      reset('misplaced-option'),
    );
  });

  it("keeps another experiment's option of the same kind", () => {
    const sealed = seal({ options: [253, 4, 9, 9], data: 'abc' }, OWN_OPTION);
    expect(optionsOf(sealed).slice(0, 6)).toEqual([253, 4, 9, 9, 253, 6]);
    expect(verify(sealed, OWN_OPTION)).toEqual(accept('crc32c'));
  });
});

describe('hostile segments', () => {
  it.each([
    ['no bytes', new Uint8Array(0)],
    ['a cut header', segmentOf().subarray(0, 19)],
    ['a data offset inside the header', segmentOf().with(12, 0x40)],
    ['a data offset beyond the end', segmentOf().with(12, 0x60)],
    ['an option of length 0', segmentOf({ options: [15, 0] })],
    ['an option of length 1', segmentOf({ options: [15, 1] })],
    ['an option without a length', segmentOf({ options: [1, 1, 1, 15], data: [2] })],
    ['an option that runs into the data', segmentOf({ options: [15, 6], data: 'abcd' })],
    ['more bytes than IPv4 holds', segmentOf({ data: Buffer.alloc(65_516) })],
  ])('are malformed with %s', (_name, segment) => {
    expect(verifyTcpSegment(segment, IPV4)).toEqual(discard('malformed'));
    expect(() => sealTcpSegment(segment, IPV4)).toThrow(/whole TCP header|too long for IPv4/);
  });

  it('never throw, whatever their options', () => {
    const random = new SeededRandom(3);
    const pick = (list) => list[random.integer(0, list.length - 1)];
    const reasons = new Set();
    for (let trial = 0; trial < 5000; trial++) {
      const options = zeros(random.integer(0, 40)).map(() =>
        pick([0, 1, 1, 2, 3, 4, 6, 14, 15, 253]),
      );
      const whole = segmentOf({ flags: pick([ACK, ACK, SYN, RST, SYN | RST]), options });
      const segment = random.chance(0.1) ? whole.subarray(0, random.integer(0, 60)) : whole;
      reasons.add(
        verifyTcpSegment(segment, { ...pick([IPV4, IPV6]), checksum: pick(ALTERNATES) }).reason,
      );
      negotiateTcpChecksum(segment, segment);
      chooseTcpChecksum({ supported: ALTERNATES, mtu: 1500, mss: 1460 }, segment);
    }
    expect([...reasons]).toEqual(
      expect.arrayContaining([
        'malformed',
        'wrong-checksum',
        'missing-option',
        'wrong-option-length',
      ]),
    );
  });
});

describe('wrong arguments', () => {
  it('include a header with no room for the option', () => {
    const sealWith = (used) => () =>
      sealTcpSegment(segmentOf({ options: emptyOption(99, used - 2) }), {
        ...IPV4,
        checksum: CRC32C,
      });
    expect(optionsOf(sealWith(34)())).toHaveLength(40);
    expect(sealWith(35)).toThrow(expect.objectContaining({ code: 'ERR_TCP_OPTIONS_FULL' }));
  });

  it.each([
    ['text', IPV4, /segment must be a Uint8Array/],
    [segmentOf(), undefined, /source and destination/],
    [segmentOf(), { ...IPV4, source: '10.0.0.1' }, /source and destination/],
    [segmentOf(), { ...IPV4, source: IPV6.source }, /both of 4 bytes/],
    [segmentOf(), { ...IPV4, checksum: 'crc32c' }, /must be an object/],
    [segmentOf(), { ...IPV4, checksum: { algorithm: 2 } }, /not a checksum algorithm/],
    [segmentOf(), { ...IPV4, checksum: { ...FLETCHER8, optionKind: 253 } }, /only crc32c/],
    [segmentOf(), { ...IPV4, checksum: { ...CRC32C, optionKind: 256 } }, /35 to 255/],
  ])('are named: %#', (segment, connection, message) => {
    expect(() => sealTcpSegment(segment, connection)).toThrow(message);
    expect(() => verifyTcpSegment(segment, connection)).toThrow(message);
  });
});
