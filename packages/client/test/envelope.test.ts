import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  decodeClientFrame,
  decodeGatewayFrame,
  encodeFrame,
  encodeText,
  PART_SIZE,
  Reassembler,
  splitFrame,
} from '../src/envelope.ts';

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
  expect(decodeClientFrame(frameOf(ping))?.header).toStrictEqual({ type: 'ping', id: 1 });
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
