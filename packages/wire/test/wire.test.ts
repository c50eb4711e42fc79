import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  ByteReader,
  ByteWriter,
  DecodeError,
  equalBytes,
  Queue,
  serialAdd32,
  serialDistance16,
  serialDistance32,
  toHex,
} from '../src/index.ts';

const seed = 1;

test('fields are written big-endian, and read back', () => {
  const bytes = new ByteWriter()
    .uint8(1)
    .uint16(0x0203)
    .uint24(0x040506)
    .uint32(0xf708090a)
    .uint48(0xfb0c0d0e0f10)
    .vector(2, (writer) => writer.vector(1, Uint8Array.of(0xaa, 0xbb)))
    .padToFour()
    .finish();
  expect(toHex(bytes)).toBe('010203040506f708090afb0c0d0e0f10000302aabb000000');

  const reader = new ByteReader(bytes);
  expect([
    reader.uint8(),
    reader.uint16(),
    reader.uint24(),
    reader.uint32(),
    reader.uint48(),
  ]).toEqual([1, 0x0203, 0x040506, 0xf708090a, 0xfb0c0d0e0f10]);
  expect(toHex(reader.vector(2))).toBe('02aabb');
  expect(() => reader.expectEnd()).toThrow(DecodeError);
});

test('a reader never passes the end', () => {
  expect(() => new ByteReader(new Uint8Array(3)).uint32()).toThrow(DecodeError);
  expect(() => new ByteReader(Uint8Array.of(0, 2, 0)).vector(2)).toThrow(DecodeError);
  expect(() => new ByteReader(new Uint8Array(3)).skip(-1)).toThrow(DecodeError);
});

test('a writer refuses what does not fit its field', () => {
  expect(() => new ByteWriter().uint16(65_536)).toThrow(RangeError);
  expect(() => new ByteWriter().vector(1, new Uint8Array(256))).toThrow(RangeError);
});

test('RFC 1982: serial numbers keep their distance across the wrap', () => {
  const anyNumber = fc.integer({ min: 0, max: 2 ** 32 - 1 });
  const step = fc.integer({ min: -32_768, max: 32_767 });
  fc.assert(
    fc.property(anyNumber, step, (start, distance) => {
      const end = serialAdd32(start, distance);
      expect(serialDistance32(end, start)).toBe(distance);
      expect(serialDistance16(end & 0xffff, start & 0xffff)).toBe(distance);
    }),
    { seed },
  );
});

test('equalBytes sees a difference in any place, or in length', () => {
  const zeros = new Uint8Array(8);
  expect(equalBytes(zeros, new Uint8Array(8))).toBe(true);
  expect(equalBytes(zeros, new Uint8Array(9))).toBe(false);
  for (let index = 0; index < 8; index++)
    expect(equalBytes(zeros, zeros.with(index, 128))).toBe(false);
});

test('a queue behaves as an array does', () => {
  const runs = fc.array(fc.integer({ min: -100, max: 100 }), { maxLength: 30 });
  fc.assert(
    fc.property(runs, (counts) => {
      const queue = new Queue<number>();
      const model: number[] = [];
      let next = 0;
      for (const count of counts) {
        for (let index = 0; index < count; index++) queue.push(model[model.push(next++) - 1]);
        for (let index = 0; index < -count; index++) expect(queue.shift()).toBe(model.shift());
        expect([...queue]).toEqual(model);
      }
    }),
    { seed },
  );
});
