import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  decodeClientFrame,
  decodeGatewayFrame,
  encodeFrame,
  encodeText,
  PART_SIZE,
  Reassembler,
  SMALL_PART_SIZE,
  splitFrame,
} from '../src/index.ts';

const PUBLISH = { type: 'publish', id: 1, room: 'lobby', kind: 'text', key: 'k' } as const;

function frameOf(json: string) {
  const header = Buffer.from(json);
  const length = Buffer.alloc(4);
  length.writeUInt32BE(header.length);
  return Buffer.concat([length, header]);
}

test('a frame is a length, a JSON header and the payload', () => {
  const frame = encodeFrame({ type: 'ping', id: 7 }, encodeText('hi'));
  expect(Buffer.from(frame).toString('latin1')).toBe('\0\0\0\x16{"type":"ping","id":7}hi');
});

test('a frame of any size near a boundary ends in a short part that is not empty', () => {
  const overhead = encodeFrame(PUBLISH).length;
  const reassembler = new Reassembler();
  for (const size of [-1, 0, 1].flatMap((step) => [PART_SIZE + step, 3 * PART_SIZE + step])) {
    const payload = Buffer.alloc(size - overhead, 'abcdefg');
    const results = splitFrame(encodeFrame(PUBLISH, payload)).map((part) => reassembler.add(part));
    const frame = decodeClientFrame(results.pop()!)!;
    expect(results.filter(Boolean)).toEqual([]);
    expect(frame.header).toEqual(PUBLISH);
    expect(payload.equals(frame.payload)).toBe(true);
  }
});

test('frames in small parts and in whole ones follow each other on a lane', () => {
  const overhead = encodeFrame(PUBLISH).length;
  const reassembler = new Reassembler();
  const sizes = [SMALL_PART_SIZE, 3 * SMALL_PART_SIZE, PART_SIZE];
  for (const size of sizes.flatMap((size) => [size - 1, size, size + 1])) {
    for (const small of [true, false]) {
      const frame = encodeFrame(PUBLISH, Buffer.alloc(size - overhead, 'abcdefg'));
      const parts = splitFrame(frame, small);
      if (small) expect(parts.filter(({ length }) => length > SMALL_PART_SIZE)).toEqual([]);
      const results = parts.map((part) => reassembler.add(part));
      expect(Buffer.from(results.pop()!).equals(frame)).toBe(true);
      expect(results.filter(Boolean)).toEqual([]);
    }
  }
});

test('a preamble lets no run of tiny parts pile up', () => {
  const [preamble] = splitFrame(new Uint8Array(PART_SIZE), true);
  const reassembler = new Reassembler();
  expect([reassembler.add(preamble), reassembler.add(new Uint8Array(1))]).toEqual([
    undefined,
    new Uint8Array(1),
  ]);
});

test.each([
  'null',
  '[]',
  '{"type":"constructor"}',
  '{"type":"ping"}',
  '{"type":"ping","id":-1}',
  '{"type":"ping","id":1e99}',
  '{"type":"welcome","name":"a","maxMessageSize":1}',
  '{"type":"broadcast","room":"a","kind":"file"}',
  '{"type":"file","room":"a","step":null}',
])('the header %s is refused', (json) => {
  expect(decodeClientFrame(frameOf(json))).toBeUndefined();
});

test('a long header is refused, and unknown fields are dropped', () => {
  const ping = '{"type":"ping","id":1,"sender":"admin","__proto__":{"room":"a"}}';
  expect(decodeClientFrame(frameOf(ping))?.header).toStrictEqual({
    type: 'ping',
    id: 1,
    features: undefined,
  });
  expect(decodeClientFrame(frameOf(ping.padEnd(70_000)))).toBeUndefined();
});

test('no input makes a parser throw, and what it accepts survives encoding', () => {
  const valid = encodeFrame(PUBLISH, encodeText('hello'));
  const mutated = fc
    .tuple(fc.nat(valid.length - 1), fc.nat(255), fc.nat(8))
    .map(([index, byte, cut]) => valid.with(index, byte).subarray(0, valid.length - cut));
  const input = fc.oneof(fc.uint8Array(), fc.json().map(frameOf), mutated);
  const property = fc.property(input, (bytes) => {
    expect(decodeGatewayFrame(bytes)).toBeUndefined();
    const frame = decodeClientFrame(bytes);
    if (frame) expect(decodeClientFrame(encodeFrame(frame.header, frame.payload))).toEqual(frame);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
