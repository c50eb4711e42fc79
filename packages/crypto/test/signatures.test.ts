import { createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import { Certificate, Extension, SubjectPublicKeyInfo } from '@peculiar/asn1-x509';
import { toHex } from '@sealane/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { SignatureAlgorithm } from '../src/index.ts';
import { type FixtureName, fixtureDer, fixturePath, testCredentials } from './credentials.ts';
import {
  fromHex,
  fromText,
  pairs,
  providers,
  seededNoble,
  thrownBy,
  withCode,
} from './providers.ts';

const CASES = [
  { name: 'ed25519', kind: 'ed25519', hash: 'its own hash' },
  ...['sha256', 'sha384', 'sha512'].flatMap((hash) => [
    { name: 'server', kind: 'ecdsa', hash },
    { name: 'p384', kind: 'ecdsa', hash },
    { name: 'rsa', kind: 'rsa-pss', hash },
    { name: 'rsa', kind: 'rsa-pkcs1', hash },
  ]),
] as ({ name: FixtureName } & SignatureAlgorithm)[];
const MESSAGE = fromText('a transcript');

/** The signature no longer fits, which importing a key does not look at. */
function alteredCertificate(alter: (body: Certificate['tbsCertificate']) => void) {
  const certificate = AsnConvert.parse(fixtureDer('server', 'cert'), Certificate);
  certificate.tbsCertificateRaw = undefined;
  alter(certificate.tbsCertificate);
  return new Uint8Array(AsnConvert.serialize(certificate));
}

function certificateFor(key: KeyObject) {
  return alteredCertificate((body) => {
    const spki = key.export({ type: 'spki', format: 'der' });
    body.subjectPublicKeyInfo = AsnConvert.parse(spki, SubjectPublicKeyInfo);
  });
}

describe.each(pairs)('$title', ({ ours, theirs }) => {
  test.each(CASES)(
    '$kind with $hash by $name verifies unless altered',
    ({ name, ...algorithm }) => {
      const { chain, key } = testCredentials(ours, name);
      const verifier = theirs.importCertificateKey(chain[0])!;
      expect(verifier.type).toBe(key.type);
      const property = fc.property(fc.uint8Array(), fc.nat(), (message, position) => {
        const signature = key.sign(algorithm, message);
        const index = position % signature.length;
        const altered = signature.with(index, signature[index] ^ 1);
        expect(verifier.verify(algorithm, message, signature)).toBe(true);
        expect(verifier.verify(algorithm, Uint8Array.of(...message, 0), signature)).toBe(false);
        expect(verifier.verify(algorithm, message, altered)).toBe(false);
      });
      fc.assert(property, { seed: 1, numRuns: name === 'rsa' ? 2 : 8 });
    },
  );
});

test.each(CASES)('a seed repeats $kind with $hash by $name', ({ name, ...algorithm }) => {
  const sign = () => toHex(testCredentials(seededNoble(3), name).key.sign(algorithm, MESSAGE));
  expect(sign()).toBe(sign());
});

describe.each(providers)('$name', (crypto) => {
  test('signs as RFC 8032 §7.1, test 1', () => {
    const seed = '9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60';
    const key = crypto.importSigningKey(fromHex(`302e020100300506032b657004220420${seed}`));
    expect(toHex(key.sign({ kind: 'ed25519' }, new Uint8Array(0)))).toBe(
      'e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155' +
        '5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b',
    );
  });

  test.each(CASES.slice(0, 5))('$kind by $name verifies in no other way', ({ name, ...own }) => {
    const { chain, key } = testCredentials(crypto, name);
    const verifier = crypto.importCertificateKey(chain[0])!;
    const signature = key.sign(own, MESSAGE);
    for (const other of CASES) {
      const isOwn = other.kind === own.kind && other.hash === own.hash;
      expect(verifier.verify(other, MESSAGE, signature)).toBe(isOwn);
    }
    const malformed = [[], signature.subarray(1), [...signature, 0], signature.map(() => 0)];
    for (const bytes of malformed) {
      expect(verifier.verify(own, MESSAGE, Uint8Array.from(bytes))).toBe(false);
    }
  });

  test('refuses to sign with the algorithm of another key type', () => {
    const { key } = testCredentials(crypto, 'server');
    const error = thrownBy(() => key.sign({ kind: 'rsa-pkcs1', hash: 'sha256' }, MESSAGE));
    expect(error).toMatchObject(withCode('ERR_CRYPTO_MISUSE'));
  });

  test.each([
    ['RSA-1024', generateKeyPairSync('rsa', { modulusLength: 1024 })],
    ['secp256k1', generateKeyPairSync('ec', { namedCurve: 'secp256k1' })],
    ['X25519', generateKeyPairSync('x25519')],
  ])('refuses a %s key on either side', (_, { privateKey, publicKey }) => {
    const pkcs8 = privateKey.export({ type: 'pkcs8', format: 'der' });
    const error = thrownBy(() => crypto.importSigningKey(pkcs8));
    expect(error).toMatchObject(withCode('ERR_KEY_UNSUPPORTED'));
    expect(crypto.importCertificateKey(certificateFor(publicKey))).toBeUndefined();
  });

  test('refuses RSA keys that are trivial to forge or costly to verify', () => {
    const imports = (modulusBytes, exponent) => {
      const n = Buffer.alloc(modulusBytes, 0xff).toString('base64url');
      const e = Buffer.from(exponent, 'hex').toString('base64url');
      const key = createPublicKey({ format: 'jwk', key: { kty: 'RSA', n, e } });
      return crypto.importCertificateKey(certificateFor(key)) !== undefined;
    };
    expect(imports(256, '010001')).toBe(true);
    expect(imports(256, '01')).toBe(false);
    expect(imports(256, 'ff'.repeat(200))).toBe(false);
    expect(imports(2048, '010001')).toBe(false);
  });

  test('refuses bytes that are not exactly one DER certificate, or no key', () => {
    const der = fixtureDer('server', 'cert');
    const pem = readFileSync(fixturePath('server', 'cert'));
    for (const bytes of [new Uint8Array(0), der.subarray(0, -1), Uint8Array.of(...der, 0), pem]) {
      expect(crypto.importCertificateKey(bytes)).toBeUndefined();
      const error = thrownBy(() => crypto.importSigningKey(bytes));
      expect(error).toMatchObject(withCode('ERR_KEY_INVALID'));
    }
  });

  test('never takes the key of a PEM certificate that is hidden in an extension', () => {
    const hidden = fromText(`\n${readFileSync(fixturePath('rsa', 'cert'), 'utf8')}`);
    const der = alteredCertificate((body) => {
      body.extensions!.push(new Extension({ extnID: '2.999', extnValue: new OctetString(hidden) }));
    });
    expect(crypto.importCertificateKey(der)?.type).not.toBe('rsa');
  });
});
