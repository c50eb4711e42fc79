import { SeededRandom } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { adjustInternetChecksum, checkedCrc32c, createChecksum } from '../src/index.ts';
import { reference } from './support/reference.ts';

const digest = (algorithm, ...pieces) =>
  pieces.reduce((sum, piece) => sum.update(Buffer.from(piece)), createChecksum(algorithm)).digest();

describe('the Internet checksum', () => {
  const example = [0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7];

  it('is the complement of the sum in RFC 1071 §3, also when cut at the odd boundary there', () => {
    expect(digest('internet', example)).toBe(0xffff - 0xddf2);
    expect(digest('internet', example.slice(0, 3))).toBe(0xffff - 0xf201);
    expect(digest('internet', example.slice(0, 3), example.slice(3))).toBe(0xffff - 0xddf2);
  });

  it('is zero over data that holds its checksum (RFC 1071 §1)', () => {
    expect(digest('internet', example, [0x22, 0x0d])).toBe(0);
  });

  it('tells the two zeros apart', () => {
    expect(digest('internet', [0, 0])).toBe(0xffff);
    expect(digest('internet', [0xff, 0xff])).toBe(0);
  });

  it('follows a changed word without the rest of the data (RFC 1071 §2)', () => {
    const random = new SeededRandom(1);
    const word = () => [0, 0xffff, 0xfffe, random.integer(0, 0xffff)][random.integer(0, 3)];
    const over = (...words) => reference.internet(words.flatMap((one) => [one >>> 8, one & 0xff]));
    for (let trial = 0; trial < 500; trial++) {
      const [other, before, after] = [word(), word(), word()];
      const adjusted = adjustInternetChecksum(over(1, other, before), before, after);
      expect(adjusted).toBe(over(1, other, after));
    }
  });
});

describe("Fletcher's checksums (RFC 1146)", () => {
  // The values of Wikipedia's article put B first, and those of 32 bits read words low byte first.
  it.each([
    ['abcde', 0xf0c8, 'badc\0e', 0xc729f04f],
    ['abcdef', 0x5720, 'badcfe', 0x2d2a5650],
    ['abcdefgh', 0x2706, 'badcfehg', 0x9591ebe1],
  ])('give the well-known values for "%s", with A first', (text, short, swapped, long) => {
    expect(digest('fletcher8', text)).toBe(short);
    expect(digest('fletcher16', swapped)).toBe(long);
  });

  it('give all ones, not zero, for a sum that is a multiple of 255 or 65535', () => {
    expect(digest('fletcher8', [0xff])).toBe(0xffff);
    expect(digest('fletcher8', [0x01, 0xfe])).toBe(0xff01);
    expect(digest('fletcher16', [0xff, 0xff])).toBe(0xffffffff);
    expect(digest('fletcher8', [0, 0])).toBe(0);
    expect(digest('fletcher16', [0, 0])).toBe(0);
  });

  it('pad an odd length with a zero octet (Appendix II)', () => {
    expect(digest('fletcher16', [1, 2, 3])).toBe(0x04020504);
  });

  it('notice swapped words, which the Internet checksum does not (Appendix I)', () => {
    const differs = (algorithm) => digest(algorithm, 'abcd') !== digest(algorithm, 'cdab');
    expect(['internet', 'fletcher8', 'fletcher16'].map(differs)).toEqual([false, true, true]);
  });
});

describe.each(Object.keys(reference))('%s', (algorithm) => {
  it('agrees with the literal definition after every piece, wherever the data is cut', () => {
    const random = new SeededRandom(2);
    for (let trial = 0; trial < 200; trial++) {
      const length = random.integer(0, trial % 10 === 0 ? 5000 : 24);
      // Most trials have only the bytes that lead to the two zeros.
      const bytes = random
        .bytes(length)
        .map((byte) => (trial % 3 ? [0, 0xff, 0, 1][byte % 4] : byte));
      const sum = createChecksum(algorithm);
      for (let position = 0; position < length; ) {
        const end = position + random.integer(0, Math.ceil(length / 3));
        sum.update(bytes.subarray(position, end));
        expect(sum.digest()).toBe(reference[algorithm](bytes.subarray(0, end)));
        position = end;
      }
    }
  });

  it('agrees on no data, and loses no carry in a long run of high bytes', () => {
    for (const bytes of [[], Buffer.alloc(300_001, 0xff), Buffer.alloc(300_001, 0xfe)]) {
      expect(digest(algorithm, bytes)).toBe(reference[algorithm](bytes));
    }
  });
});

it.each([
  [() => createChecksum('md5'), /"md5" is not a checksum algorithm: use one of internet, /],
  [() => createChecksum('toString'), /not a checksum algorithm/],
  [() => createChecksum('internet').update('text'), /must be a Uint8Array/],
  [() => checkedCrc32c('text'), /must be a Uint8Array/],
  [() => checkedCrc32c(new Uint8Array(4), 0.5), /offset must be a whole number/],
  [() => checkedCrc32c(new Uint8Array(4), 2, 3), /length must be a whole number from 0 to 2/],
  [() => adjustInternetChecksum(0, 0, 0x10000), /newWord must be a whole number from 0 to 65535/],
])('refuses a wrong argument: %#', (call, message) => {
  expect(call).toThrow(message);
  expect(call).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARGUMENT' }));
});
