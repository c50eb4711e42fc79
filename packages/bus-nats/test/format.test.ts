import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeMessage, encodeMessage } from '../src/messages/format.ts';

// Streams hold these bytes from one release to the next: the fixture must never change.
const stored = JSON.parse(readFileSync(new URL('fixtures/format-1.json', import.meta.url), 'utf8'));
const sender = { id: 'm1', name: 'Zoë', transport: 'webrtc' } as const;

test.each([
  ['bytes', { sender, kind: 'binary', data: Uint8Array.of(0, 1, 255) }],
  ['text', { sender, kind: 'text', data: 'héllo 😀' }],
  ['loneSurrogate', { sender, kind: 'text', data: 'a\ud800' }],
])('format 1 is read and written as pinned: %s', (name, message) => {
  expect(decodeMessage(Buffer.from(stored[name], 'hex'))).toEqual(message);
  expect(Buffer.from(encodeMessage(message)).toString('hex')).toBe(stored[name]);
});

test.each([
  ['a newer format', `02${stored.text.slice(2)}`],
  ['an unknown encoding', `0103${stored.text.slice(4)}`],
  ['a cut envelope', stored.text.slice(0, 40)],
  ['an envelope of another shape', '0101000000027b7d'],
  ['nothing', ''],
])('%s is not read', (_, hex) => {
  expect(decodeMessage(Buffer.from(hex, 'hex'))).toBeUndefined();
});

test('damage never throws', () => {
  const length = stored.text.length / 2;
  const property = fc.property(
    fc.nat(length - 1),
    fc.nat(255),
    fc.nat(length),
    (at, value, end) => {
      const bytes = Buffer.from(stored.text, 'hex').fill(value, at, at + 1);
      expect(() => decodeMessage(bytes.subarray(0, end))).not.toThrow();
    },
  );
  fc.assert(property, { seed: 1, numRuns: 500 });
});
