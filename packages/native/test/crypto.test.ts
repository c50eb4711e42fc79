import { crc32c } from '@sealane/checksum';
import { AEAD_KEY_LENGTHS, HASH_LENGTHS } from '@sealane/crypto';
import { createNobleCrypto } from '@sealane/crypto/noble';
import { nodeCrypto } from '@sealane/crypto/node';
import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import { hash, hmac, NativeAead, NativeMac, NativeMask } from '../src/index.ts';
import { addon, requireAddon } from './support.ts';

beforeEach(requireAddon);

const others = [nodeCrypto, createNobleCrypto()];
const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');
const exactly = (length: number) => fc.uint8Array({ minLength: length, maxLength: length });
const upTo = (maxLength: number) =>
  fc.oneof(fc.uint8Array({ maxLength: 3 }), fc.uint8Array({ maxLength, size: 'max' }));
const several = <Value>(each: fc.Arbitrary<Value>) =>
  fc.array(each, { minLength: 1, maxLength: 4 });
const check = (property: fc.IProperty<any>) => fc.assert(property, { seed: 4, numRuns: 60 });

/** A view that does not start its buffer, with guard bytes on both sides of the text and its tag. */
function framed(text: Uint8Array, offset: number) {
  const buffer = new Uint8Array(3 + offset + text.length + 16 + 5).fill(0xa5).subarray(3);
  buffer.set(text, offset);
  return buffer;
}

describe.each(Object.entries(AEAD_KEY_LENGTHS) as [any, number][])('%s', (algorithm, keyLength) => {
  const record = fc.tuple(exactly(12), upTo(40), upTo(2000), fc.nat(20));

  test('one context seals and opens record after record, as node:crypto and noble do', () => {
    check(
      fc.property(exactly(keyLength), several(record), (key, records) => {
        const native = new NativeAead(addon, algorithm, key);
        for (const [nonce, additionalData, text, offset] of records) {
          const sealed = framed(text, offset);
          native.seal(nonce, additionalData, sealed, offset, text.length);
          for (const other of others) {
            const theirs = framed(text, offset);
            other
              .createAead(algorithm, key)
              .seal(nonce, additionalData, theirs, offset, text.length);
            expect(hex(sealed)).toBe(hex(theirs));
          }
          expect(native.open(nonce, additionalData, sealed, offset, text.length)).toBe(true);
          expect(hex(sealed.subarray(offset, offset + text.length))).toBe(hex(text));
        }
        native.destroy();
      }),
    );
  });

  test('any changed bit is refused, leaves no plaintext, and does not spoil the context', () => {
    check(
      fc.property(exactly(keyLength), record, fc.nat(), (key, [nonce, data, text], position) => {
        const native = new NativeAead(addon, algorithm, key);
        const sealed = framed(text, 0).subarray(0, text.length + 16);
        native.seal(nonce, data, sealed, 0, text.length);

        const forged = Buffer.concat([nonce, data, sealed]);
        forged[(position >> 3) % forged.length] ^= 1 << (position & 7);
        const start = 12 + data.length;
        const [forgedNonce, forgedData] = [forged.subarray(0, 12), forged.subarray(12, start)];
        expect(native.open(forgedNonce, forgedData, forged, start, text.length)).toBe(false);
        expect(hex(forged.subarray(start, start + text.length))).toBe('00'.repeat(text.length));
        expect(native.open(nonce, data, sealed, 0, text.length)).toBe(true);
      }),
    );
  });

  test('record number masks are those of node:crypto and noble (RFC 9147 §4.2.3)', () => {
    const sample = fc.oneof(
      exactly(16),
      // ChaCha20's block counter at its end.
      exactly(16).map((bytes) => bytes.fill(0xff, 0, 4)),
    );
    check(
      fc.property(exactly(keyLength), several(sample), fc.nat(20), (key, samples, offset) => {
        const native = new NativeMask(addon, algorithm, key);
        for (const buffer of samples.map((bytes) => framed(bytes, offset))) {
          for (const other of others) {
            const theirs = other.createRecordNumberMask(algorithm, key).compute(buffer, offset);
            expect(native.compute(buffer, offset)).toBe(theirs);
          }
        }
      }),
    );
  });
});

describe.each(Object.entries(HASH_LENGTHS) as [any, number][])('%s', (algorithm, length) => {
  test('hashes and HMACs are those of node:crypto and noble, for keys of any length', () => {
    check(
      fc.property(upTo(200), several(upTo(1500)), fc.nat(20), (key, texts, offset) => {
        const mac = new NativeMac(addon, algorithm, key, length);
        for (const text of texts) {
          const output = new Uint8Array(offset + length);
          mac.compute(framed(text, offset), offset, text.length, output, offset);
          for (const other of others) {
            const expected = hex(other.hmac(algorithm, key, text));
            expect(hex(output)).toBe('00'.repeat(offset) + expected);
            expect(hex(hmac(addon, algorithm, key, text))).toBe(expected);
            expect(hex(hash(addon, algorithm, text))).toBe(hex(other.hash(algorithm, text)));
          }
        }
      }),
    );
  });

  test('an HMAC may be written inside its own input', () => {
    const key = Uint8Array.of(1, 2, 3);
    const packet = new Uint8Array(200).fill(7);
    const expected = hex(nodeCrypto.hmac(algorithm, key, packet));
    new NativeMac(addon, algorithm, key, length).compute(packet, 0, 200, packet, 8);
    expect(hex(packet.subarray(8, 8 + length))).toBe(expected);
  });
});

test('a context keeps its own copy of the key', () => {
  const key = new Uint8Array(16).fill(9);
  const [ours, theirs] = [new Uint8Array(40), new Uint8Array(40)];
  const call = [new Uint8Array(12), new Uint8Array(0)] as const;
  nodeCrypto.createAead('aes-128-gcm', key).seal(...call, theirs, 0, 24);
  const native = new NativeAead(addon, 'aes-128-gcm', key);
  key.fill(0);
  native.seal(...call, ours, 0, 24);
  expect(hex(ours)).toBe(hex(theirs));
});

describe.each(['crc32c', 'crc32cByTable'] as const)('%s', (name) => {
  test('gives the values of RFC 3720 §B.4', () => {
    expect(addon[name](new Uint8Array(32), 0, 32, 0)).toBe(0x8a9136aa);
    expect(addon[name](new Uint8Array(32).fill(0xff), 0, 32, 0)).toBe(0x62a8ab43);
  });

  test('agrees with the portable one at any alignment, length and starting value', () => {
    const previous = fc.integer({ min: 0, max: 2 ** 32 - 1 });
    check(
      fc.property(upTo(3000), fc.nat(20), previous, (text, offset, start) => {
        const call = [framed(text, offset), offset, text.length, start] as const;
        expect(addon[name](...call)).toBe(crc32c(...call));
      }),
    );
  });
});
