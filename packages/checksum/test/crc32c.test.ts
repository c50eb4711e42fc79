import { SeededRandom } from '@sealane/simulator';
import { describe, expect, it } from 'vitest';
import { checkedCrc32c, crc32c } from '../src/index.ts';
import { reference } from './support/reference.ts';

describe('crc32c', () => {
  it.each([
    ['32 zeros', new Uint8Array(32), 0x8a9136aa],
    ['32 ones', new Uint8Array(32).fill(0xff), 0x62a8ab43],
    ['32 rising bytes', Uint8Array.from({ length: 32 }, (_, index) => index), 0x46dd794e],
    ['32 falling bytes', Uint8Array.from({ length: 32 }, (_, index) => 31 - index), 0x113fdb5c],
  ])('gives the value of RFC 3720 §B.4 for %s', (_name, bytes, expected) => {
    expect(crc32c(bytes)).toBe(expected);
  });

  it('gives the check value for "123456789", and zero for nothing', () => {
    expect(crc32c(Buffer.from('123456789'))).toBe(0xe3069283);
    expect(crc32c(new Uint8Array(0))).toBe(0);
  });

  it('gives zero for the packet of RFC 9653, figure 1', () => {
    const packet = '138913890000000000000000 01000014fcb75cca000005dc0001000100000000';
    expect(crc32c(Buffer.from(packet.replace(' ', ''), 'hex'))).toBe(0);
  });

  it('agrees with the bitwise definition at every offset and length', () => {
    const bytes = new SeededRandom(1).bytes(80);
    for (let offset = 0; offset < 16; offset++) {
      for (let length = 0; length <= 64; length++) {
        expect(crc32c(bytes, offset, length)).toBe(
          reference.crc32c(bytes.subarray(offset, offset + length)),
        );
      }
    }
  });

  it('gives the same value wherever the input is cut in two', () => {
    const bytes = new SeededRandom(2).bytes(50);
    for (let cut = 0; cut <= bytes.length; cut++) {
      for (const crc of [crc32c, checkedCrc32c]) {
        expect(crc(bytes, cut, undefined, crc(bytes, 0, cut))).toBe(reference.crc32c(bytes));
      }
    }
  });

  it('refuses a range outside the buffer', () => {
    expect(() => crc32c(new Uint8Array(4), 2, 3)).toThrow(RangeError);
    expect(() => crc32c(new Uint8Array(4), -1, 1)).toThrow(RangeError);
    expect(() => crc32c(new Uint8Array(4), 5)).toThrow(RangeError);
  });
});
