import { createNobleCrypto } from '@sealane/crypto/noble';
import { nodeCrypto } from '@sealane/crypto/node';
import { beforeEach, describe, expect, test } from 'vitest';
import { fixtureDer } from '../../crypto/test/credentials.ts';
import { NativeKeyShare, readP256Key } from '../src/index.ts';
import { addon, requireAddon } from './support.ts';

beforeEach(requireAddon);

const others = [nodeCrypto, createNobleCrypto()];
const flipped = (bytes: Uint8Array, at: number) => bytes.with(at, bytes[at] ^ 1);

describe.each(['X25519', 'P-256'] as const)('%s', (group) => {
  test('agrees on a secret with node:crypto and noble, and then forgets its key', () => {
    for (const other of others) {
      const share = new NativeKeyShare(addon, group);
      const answer = other.answerKeyExchange(group, share.publicKey)!;
      expect(share.finish(answer.publicKey)).toEqual(answer.secret);
      expect(() => share.finish(answer.publicKey)).toThrow(/destroyed/);
    }
  });

  test('refuses a key of the wrong length, and one of zeros (RFC 8446 §7.4.2)', () => {
    const share = new NativeKeyShare(addon, group);
    const good = nodeCrypto.beginKeyExchange(group).publicKey;
    const bad = [[], [0], good.subarray(1), [...good, 0], good.map(() => 0)];
    for (const key of bad) expect(share.finish(Uint8Array.from(key))).toBeUndefined();
    expect(share.finish(good)).toHaveLength(32);
  });
});

test('P-256 refuses a point that is off the curve, compressed or hybrid (RFC 8446 §4.2.8.2)', () => {
  const share = new NativeKeyShare(addon, 'P-256');
  const point = nodeCrypto.beginKeyExchange('P-256').publicKey;
  const parity = point[64] & 1;
  const bad = [
    flipped(point, 64),
    new Uint8Array(65).with(0, 4),
    point.slice(0, 33).with(0, 2 + parity),
    point.with(0, 6 + parity),
  ];
  for (const key of bad) expect(share.finish(key)).toBeUndefined();
});

describe("a certificate's P-256 key", () => {
  const certificate = fixtureDer('server', 'cert');
  const message = Uint8Array.of(1, 2, 3);
  const sign = (hash: any, crypto = nodeCrypto) =>
    crypto.importSigningKey(fixtureDer('server', 'key')).sign({ kind: 'ecdsa', hash }, message);

  test.each(['sha256', 'sha384', 'sha512'])('verifies only what it signed, with %s', (hash) => {
    const point = readP256Key(addon, certificate)!;
    const stranger = readP256Key(addon, fixtureDer('other', 'cert'))!;
    for (const other of others) {
      const signature = sign(hash, other);
      const verify = (given: Uint8Array) => addon.verifyP256(point, hash, message, given);
      expect(verify(signature)).toBe(true);
      expect(verify(Uint8Array.of(...signature, 0))).toBe(false);
      expect(verify(new Uint8Array())).toBe(false);
      for (const at of signature.keys()) expect(verify(flipped(signature, at))).toBe(false);
      expect(addon.verifyP256(point, hash, flipped(message, 0), signature)).toBe(false);
      expect(addon.verifyP256(stranger, hash, message, signature)).toBe(false);
    }
  });

  test.each(['p384', 'ed25519', 'rsa', 'rsa-pss'] as const)('is not found in %s', (name) => {
    expect(readP256Key(addon, fixtureDer(name, 'cert'))).toBeUndefined();
  });

  test('is not read from a certificate that is cut short or has bytes after it', () => {
    for (const length of certificate.keys()) {
      expect(readP256Key(addon, certificate.subarray(0, length))).toBeUndefined();
    }
    expect(readP256Key(addon, Uint8Array.of(...certificate, 0))).toBeUndefined();
  });

  test('is read from a damaged certificate exactly when node:crypto reads it', () => {
    for (const at of certificate.keys()) {
      const damaged = flipped(certificate, at);
      const isReadByNode = nodeCrypto.importCertificateKey(damaged)?.type === 'P-256';
      expect(readP256Key(addon, damaged) !== undefined, `byte ${at}`).toBe(isReadByNode);
    }
  });
});
