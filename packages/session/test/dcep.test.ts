import { DecodeError } from '@sealane/wire';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readOpen } from '../src/channels/dcep.ts';
import { openMessage } from './scripted.ts';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

test.each([
  ['00', '00000000', {}],
  ['80', '00000000', { ordered: false }],
  ['01', '00000000', { maxRetransmits: 0 }],
  ['81', '00000005', { ordered: false, maxRetransmits: 5 }],
  ['02', 'ffffffff', { maxPacketLifeTime: 2 ** 32 - 1 }],
  ['82', '000003e8', { ordered: false, maxPacketLifeTime: 1000 }],
])('channel type 0x%s has the layout of RFC 8832 §5.1', (type, limit, options) => {
  const properties = { label: 'é', protocol: 'abc', priority: 1024, ordered: true, ...options };
  const bytes = hex(`03 ${type} 0400 ${limit} 0002 0003 c3a9 616263`);
  expect(Buffer.from(openMessage(properties))).toEqual(bytes);
  expect(readOpen(bytes)).toEqual(properties);
});

test('the reliability parameter of a reliable channel is ignored', () => {
  const properties = readOpen(hex('03 00 0100 00000007 0000 0000'));
  expect([properties.maxRetransmits, properties.maxPacketLifeTime]).toEqual([undefined, undefined]);
});

test('a label keeps a leading byte-order mark', () => {
  expect(readOpen(openMessage({ label: '\ufeffroom' })).label).toBe('\ufeffroom');
});

test('an OPEN with any byte changed or cut off is read or refused, never more', () => {
  const original = openMessage({ label: 'label', protocol: 'protocol' });
  const index = fc.nat(original.length - 1);
  fc.assert(
    fc.property(index, fc.nat(255), fc.boolean(), (at, value, cut) => {
      const bytes = cut ? original.subarray(0, at) : original.with(at, value);
      try {
        expect(openMessage(readOpen(bytes))).toHaveLength(original.length);
      } catch (error) {
        expect(error).toBeInstanceOf(DecodeError);
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});
