import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
import { concatBytes, toHex } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { createNobleCrypto } from '../src/noble/index.ts';
import { fromHex, pairs, providers, seededNoble } from './providers.ts';

const SIZES = [
  { group: 'X25519MLKEM768', offer: 1216, answer: 1120, secret: 64 },
  { group: 'X25519', offer: 32, answer: 32, secret: 32 },
  { group: 'P-256', offer: 65, answer: 65, secret: 32 },
  { group: 'P-384', offer: 97, answer: 97, secret: 48 },
] as const;

/** 0, 1, the two points of order 8, p - 1, p and p + 1. */
const SMALL_ORDER_POINTS = [
  '00'.repeat(32),
  `01${'00'.repeat(31)}`,
  'e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800',
  '5f9c95bca3508c24b1d0b1559c83ef5b04445cc4581c8e86d8224eddd09f1157',
  ...['ec', 'ed', 'ee'].map((low) => `${low}${'ff'.repeat(30)}7f`),
].map(fromHex);

describe.each(pairs)('$title', ({ ours, theirs }) => {
  test.each(SIZES)('agrees on a fresh $group secret', ({ group, ...sizes }) => {
    const secrets = new Set();
    for (let round = 0; round < 8; round++) {
      const share = ours.beginKeyExchange(group);
      const { publicKey, secret } = theirs.answerKeyExchange(group, share.publicKey)!;
      expect(share.finish(publicKey)).toEqual(secret);
      expect([share.publicKey, publicKey, secret].map(({ length }) => length)).toEqual(
        Object.values(sizes),
      );
      secrets.add(toHex(secret));
    }
    expect(secrets.size).toBe(8);
  });
});

test('gives the X25519 share and secret of RFC 8448 §3', () => {
  const privateKey = '49af42ba7f7994852d713ef2784bcbcaa7911de26adc5642cb634540e7ea5005';
  const share = createNobleCrypto(() => fromHex(privateKey)).beginKeyExchange('X25519');
  const answer = fromHex('c9828876112095fe66762bdbf7c672e156d6cc253b833df1dd69b1b04e751f0f');
  expect([share.publicKey, share.finish(answer)!].map(toHex)).toEqual([
    '99381de560e4bd43d23d8e435a7dbafeb3c06e51c13cae4d5413691e529aaf2c',
    '8bd4054fb55b9d63fdfbacf9f04b9f0d35e6d63f537563efd46272900f89492d',
  ]);
});

test.each(SIZES)('a seed repeats a $group exchange, and another seed does not', ({ group }) => {
  const run = (seed) => {
    const crypto = seededNoble(seed);
    const offer = crypto.beginKeyExchange(group).publicKey;
    const { publicKey, secret } = crypto.answerKeyExchange(group, offer)!;
    return [offer, publicKey, secret].map(toHex);
  };
  expect(run(5)).toEqual(run(5));
  expect(run(5)).not.toEqual(run(6));
});

describe.each(providers)('$name', (crypto) => {
  const expectRefused = (group, offer, answer = offer) => {
    expect(crypto.answerKeyExchange(group, offer)).toBeUndefined();
    expect(crypto.beginKeyExchange(group).finish(answer)).toBeUndefined();
  };

  test('puts ML-KEM before X25519 in shares and secret (RFC 10024 §4)', () => {
    const kem = ml_kem768.keygen(new Uint8Array(64));
    const curve = seededNoble(2).beginKeyExchange('X25519');
    const offer = concatBytes([kem.publicKey, curve.publicKey]);
    const { publicKey, secret } = crypto.answerKeyExchange('X25519MLKEM768', offer)!;
    expect(secret).toEqual(
      concatBytes([
        ml_kem768.decapsulate(publicKey.subarray(0, 1088), kem.secretKey),
        curve.finish(publicKey.subarray(1088))!,
      ]),
    );
  });

  test.each(SIZES)('refuses a $group share of the wrong length', ({ group }) => {
    const offer = crypto.beginKeyExchange(group).publicKey;
    const answer = crypto.answerKeyExchange(group, offer)!.publicKey;
    expectRefused(group, new Uint8Array(0));
    expectRefused(group, offer.subarray(0, -1), answer.subarray(0, -1));
    expectRefused(group, Uint8Array.of(...offer, 0), Uint8Array.of(...answer, 0));
  });

  test('refuses X25519 points that give an all-zero secret, in the hybrid too', () => {
    const offer = crypto.beginKeyExchange('X25519MLKEM768').publicKey;
    const answer = crypto.answerKeyExchange('X25519MLKEM768', offer)!.publicKey;
    for (const point of SMALL_ORDER_POINTS) {
      expectRefused('X25519', point);
      offer.set(point, 1184);
      answer.set(point, 1088);
      expectRefused('X25519MLKEM768', offer, answer);
    }
  });

  test.each(['P-256', 'P-384'] as const)('%s takes only whole points on the curve', (group) => {
    const point = crypto.beginKeyExchange(group).publicKey;
    const parity = point.at(-1)! & 1;
    expectRefused(group, point.with(-1, point.at(-1)! ^ 1));
    expectRefused(group, Uint8Array.of(0));
    expectRefused(group, new Uint8Array(point.length).with(0, 4));
    expectRefused(group, new Uint8Array(point.length).fill(0xff).with(0, 4));
    expectRefused(group, point.slice(0, (point.length + 1) / 2).with(0, 2 + parity));
    expectRefused(group, point.with(0, 6 + parity));
  });

  test('refuses an ML-KEM key with a coefficient of q or more (FIPS 203 §7.2)', () => {
    const offer = crypto.beginKeyExchange('X25519MLKEM768').publicKey;
    const answerWith = (coefficient) => {
      offer.set([coefficient & 0xff, coefficient >> 8]);
      return crypto.answerKeyExchange('X25519MLKEM768', offer);
    };
    expect(answerWith(3328)).toBeDefined();
    expect(answerWith(3329)).toBeUndefined();
  });

  test('turns an altered ML-KEM ciphertext into another secret', () => {
    const share = crypto.beginKeyExchange('X25519MLKEM768');
    const { publicKey, secret } = crypto.answerKeyExchange('X25519MLKEM768', share.publicKey)!;
    const other = share.finish(publicKey.with(0, publicKey[0] ^ 1))!;
    expect(other.subarray(0, 32)).not.toEqual(secret.subarray(0, 32));
    expect(other.subarray(32)).toEqual(secret.subarray(32));
  });
});
