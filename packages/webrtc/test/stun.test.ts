import { nodeCrypto as crypto } from '@sealane/crypto/node';
import { writeUint16, writeUint32 } from '@sealane/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Attribute, computeFingerprint } from '../src/stun/format.ts';
import { isAuthentic, readStunMessage } from '../src/stun/reader.ts';
import { StunWriter } from '../src/stun/writer.ts';
import { attributeOf, capturedCheck, capturedOffer } from './captures.ts';

const hex = (...lines: string[]) => Buffer.from(lines.join('').replaceAll(' ', ''), 'hex');

// The vectors of RFC 5769, to which RFC 8489 refers. The one that RFC 8489 adds in its B.1 is of
// no use: its length field is wrong, and its HMAC covers the wrong field.
const KEY = Buffer.from('VOkJxbRl1RmTxUk/WvJxBt');
const TRANSACTION_ID = hex('b7e7a701 bc34d686 fa87dfae');
const REQUEST = hex(
  '00010058 2112a442 b7e7a701 bc34d686 fa87dfae 80220010 5354554e 20746573 7420636c 69656e74',
  '00240004 6e0001ff 80290008 932ff9b1 51263b36 00060009 6576746a 3a683676 59202020',
  '00080014 9aeaa70c bfd8cb56 781ef2b5 b2d3f249 c1b571a2 80280004 e57a3bcf',
);
const IPV6_RESPONSE = hex(
  '01010048 2112a442 b7e7a701 bc34d686 fa87dfae 8022000b 74657374 20766563 746f7220',
  '00200014 0002a147 0113a9fa a5d3f179 bc25f4b5 bed2b9d9',
  '00080014 a382954e 4be67bf1 1784c97c 8292c275 bfe3ed41 80280004 c8fb0b4c',
);

function withFingerprint(bytes: Uint8Array) {
  writeUint32(bytes, bytes.length - 4, computeFingerprint(bytes.subarray(0, -8)));
  return bytes;
}

describe('reading', () => {
  test('the request of RFC 5769 §2.1 is authentic under its password alone', () => {
    const message = readStunMessage(REQUEST)!;
    expect(message).toMatchObject({ class: 'request', username: 'evtj:h6vY', role: 'controlled' });
    expect(isAuthentic(message, KEY, crypto)).toBe(true);
    expect(isAuthentic(message, Buffer.from('another password'), crypto)).toBe(false);
  });

  test('the response of RFC 5769 §2.3 is authentic', () => {
    const message = readStunMessage(IPV6_RESPONSE)!;
    expect(message.class).toBe('success');
    expect(isAuthentic(message, KEY, crypto)).toBe(true);
  });

  test.each(['chromium156', 'chromium156-sped', 'firefox153'])('a check of %s is read', (name) => {
    const message = readStunMessage(capturedCheck(name));
    expect(message).toMatchObject({
      role: 'controlling',
      useCandidate: true,
      unknownAttributes: [],
    });
    expect(message?.username?.split(':')[1]).toBe(attributeOf(capturedOffer(name), 'ice-ufrag'));
  });

  test('a change to any byte fails the fingerprint or, with that made good, the integrity', () => {
    for (let index = 0; index < REQUEST.length; index++) {
      const changed = Uint8Array.from(REQUEST).with(index, REQUEST[index] ^ 1);
      expect(readStunMessage(changed)).toBeUndefined();
      if (index >= REQUEST.length - 4) continue;
      const message = readStunMessage(withFingerprint(changed));
      expect(message !== undefined && isAuthentic(message, KEY, crypto)).toBe(false);
    }
  });

  test('an attribute after the integrity is ignored (RFC 8489 §9)', () => {
    const writer = new StunWriter('request', TRANSACTION_ID).integrity(crypto, 'sha1', KEY);
    const message = readStunMessage(writer.useCandidate().finish())!;
    expect([isAuthentic(message, KEY, crypto), message.useCandidate]).toEqual([true, false]);
  });

  test('of two integrity attributes, SHA-256 decides (RFC 8489 §9.1.3)', () => {
    const sign = (key: Uint8Array) =>
      new StunWriter('request', TRANSACTION_ID)
        .integrity(crypto, 'sha1', KEY)
        .integrity(crypto, 'sha256', key)
        .finish();
    expect(isAuthentic(readStunMessage(sign(KEY))!, KEY, crypto)).toBe(true);
    expect(isAuthentic(readStunMessage(sign(Buffer.from('wrong')))!, KEY, crypto)).toBe(false);
  });

  test('well-framed rubbish never throws, and is never authentic', () => {
    const type = fc.constantFrom(...Object.values(Attribute), 0x7777);
    const attribute = fc.tuple(type, fc.uint8Array({ maxLength: 40 }));
    fc.assert(
      fc.property(fc.array(attribute), fc.option(fc.nat(80)), (attributes, firstLength) => {
        const writer = new StunWriter('error', TRANSACTION_ID);
        for (const [name, value] of attributes) writer.attribute(name, value);
        const bytes = writer.finish();
        if (firstLength !== null) writeUint16(bytes, 22, firstLength);
        const message = readStunMessage(withFingerprint(bytes));
        return message === undefined || !isAuthentic(message, KEY, crypto);
      }),
      { seed: 1, numRuns: 500 },
    );
  });
});

test.each([
  ['2001:db8:1234:5678:11:2233:4455:6677', IPV6_RESPONSE.subarray(36, 60)],
  ['2001:db8:1234:5678:11:2233:4455:6677%eth0', IPV6_RESPONSE.subarray(36, 60)],
  ['192.0.2.1', hex('00200008 0001a147 e112a643')],
  ['::ffff:192.0.2.1', hex('00200008 0001a147 e112a643')],
])('XOR-MAPPED-ADDRESS for %s is written as in RFC 5769', (host, expected) => {
  const bytes = new StunWriter('success', TRANSACTION_ID).xorMappedAddress(host, 32_853).finish();
  expect(Buffer.from(bytes.subarray(20, -8))).toEqual(expected);
});
