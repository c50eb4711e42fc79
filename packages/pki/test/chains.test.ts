import { X509Certificate } from 'node:crypto';
import { AsnConvert } from '@peculiar/asn1-schema';
import { SealaneError } from '@sealane/wire';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Trust } from '../src/index.ts';
import { AT, chainOf, crl, failure, openssl, pem, toDer, validate, verdict } from './fixtures.ts';

interface Setting {
  ca?: string;
  crl?: string;
  server?: boolean;
  /** Why `openssl verify` decides otherwise. */
  differs?: string;
}

const CASES: [title: string, chain: string, verdict: string, setting?: Setting][] = [
  ['a leaf of the root', 'leaf', 'ok'],
  ['two intermediates', 'deep lower middle', 'ok'],
  ['intermediates out of order, with extras', 'deep other-root middle leaf root lower lower', 'ok'],
  ['intermediates given with the root', 'deep', 'ok', { ca: 'lower root middle' }],
  ['an intermediate trusted by itself', 'deep lower', 'ok', { ca: 'middle' }],
  ['a missing intermediate', 'deep lower', 'UNTRUSTED'],
  ['another CA, though the peer sends it', 'of-other other-root', 'UNTRUSTED'],
  ['one of several CAs', 'of-other', 'ok', { ca: 'root other-root' }],
  ["another key under the CA's name", 'of-twin twin-root', 'UNTRUSTED'],
  [
    "another key under an intermediate's name",
    'of-twin root-crossed',
    'UNTRUSTED',
    { ca: 'other-root' },
  ],
  ['two CAs of one name', 'of-twin', 'ok', { ca: 'root twin-root' }],
  [
    'a cross-signed intermediate',
    'deep lower middle middle-crossed',
    'ok',
    { ca: 'other-root', differs: 'it tries one path' },
  ],
  ['a cross-signed root', 'leaf root-crossed', 'ok', { ca: 'other-root' }],
  [
    'CAs that sign each other',
    'leaf root-crossed other-root-crossed',
    'UNTRUSTED',
    { ca: 'version1' },
  ],
  ['an unknown self-signed leaf', 'self-signed', 'UNTRUSTED'],
  ['a trusted self-signed leaf', 'self-signed', 'ok', { ca: 'self-signed' }],

  ['an expired leaf', 'expired', 'EXPIRED'],
  ['a leaf from the future', 'future', 'NOT_YET_VALID'],
  ['an expired intermediate', 'deep lower middle-expired', 'EXPIRED'],
  ['an expired intermediate and its renewal', 'deep lower middle-expired middle', 'ok'],
  ['an expired root', 'leaf', 'EXPIRED', { ca: 'root-expired' }],
  ['an expired root and its renewal', 'leaf', 'ok', { ca: 'root-expired root' }],

  ['an issuer with CA:FALSE', 'of-not-ca not-ca', 'CONSTRAINT'],
  ['an issuer without basicConstraints', 'of-unmarked unmarked', 'CONSTRAINT'],
  ['a trusted issuer with CA:FALSE', 'of-not-ca', 'CONSTRAINT', { ca: 'not-ca' }],
  ['a version 1 root', 'of-version1', 'ok', { ca: 'version1' }],
  ['a leaf under path length 0', 'of-last-ca last-ca', 'ok'],
  ['a CA under path length 0', 'of-too-deep too-deep last-ca', 'CONSTRAINT'],
  ["a CA's next key under path length 0", 'of-rolled-over rolled-over last-ca', 'ok'],

  ['an issuer without keyCertSign', 'of-no-cert-sign no-cert-sign', 'USAGE'],
  ['a leaf without digitalSignature', 'no-signing', 'USAGE', { differs: 'it allows static ECDH' }],
  ['clientAuth as a client', 'client-only', 'ok'],
  ['clientAuth as a server', 'client-only', 'USAGE', { server: true }],
  ['serverAuth as a server', 'server-only', 'ok', { server: true }],
  ['serverAuth as a client', 'server-only', 'USAGE'],
  ['a server under a CA for clients', 'of-client-ca client-ca', 'USAGE', { server: true }],
  ['an unknown critical extension', 'critical', 'INVALID'],
  ['an unknown critical extension in a CA', 'of-critical-ca critical-ca', 'INVALID'],
  ['a policy and an unknown optional extension', 'optional', 'ok'],

  ['SHA-1', 'sha1', 'WEAK'],
  ['MD5', 'md5 rsa-ca', 'WEAK'],
  ['SHA-1 on an intermediate', 'of-sha1-ca sha1-ca', 'WEAK'],
  ["SHA-1 in a root's own signature", 'of-sha1-root', 'ok', { ca: 'sha1-root' }],
  ['RSA-PSS', 'pss rsa-ca', 'ok'],
  ['RSA-PSS over SHA-1', 'pss-sha1 rsa-ca', 'WEAK'],
  ['an RSA-1024 leaf', 'small-key', 'WEAK'],
  ['an RSA-1024 CA', 'of-small-ca small-ca', 'WEAK'],
  ['an RSA-2048 leaf', 'rsa-key', 'ok'],
  ['an Ed25519 leaf', 'ed25519-key', 'ok'],
  ['a P-521 CA', 'of-p521-ca p521-ca', 'ok'],
  ['an Ed25519 CA', 'of-ed25519-ca ed25519-ca', 'ok'],

  ['names inside the constraints', 'limited-inside limited', 'ok'],
  ['a DNS name outside them', 'limited-dns limited', 'CONSTRAINT'],
  ['an excluded DNS name', 'limited-excluded limited', 'CONSTRAINT'],
  [
    'a wildcard over an excluded name',
    'limited-wildcard limited',
    'CONSTRAINT',
    { differs: 'it compares the star as a label' },
  ],
  ['an address outside them', 'limited-ip limited', 'CONSTRAINT'],
  ['an address of the other family', 'limited-ipv6 limited', 'CONSTRAINT'],
  ['an email address outside them', 'limited-email limited', 'CONSTRAINT'],
  ['a URI outside them', 'limited-uri limited', 'CONSTRAINT'],
  ['a subject outside them', 'limited-subject limited', 'CONSTRAINT'],
  ['a common name outside them', 'limited-common-name limited', 'CONSTRAINT'],
  ['a name outside those of a CA further up', 'limited-below limited-sub limited', 'CONSTRAINT'],
  ["a name outside the anchor's", 'limited-dns', 'CONSTRAINT', { ca: 'limited' }],
  ['a DNS name under exclusions alone', 'excluding-dns excluding', 'CONSTRAINT'],
  ['an address of an excluded family', 'excluding-ip excluding', 'CONSTRAINT'],
  ['names that no exclusion covers', 'excluding-neither excluding', 'ok'],

  ['an empty CRL', 'leaf', 'ok', { crl: 'empty' }],
  ['a CRL that lists others', 'peer', 'ok', { crl: 'leaf' }],
  ['a revoked leaf', 'leaf', 'REVOKED', { crl: 'other leaf' }],
  ['a leaf that an intermediate revoked', 'deep lower middle', 'REVOKED', { crl: 'deep' }],
  ['a revoked intermediate', 'deep lower middle', 'REVOKED', { crl: 'middle' }],
  [
    'a revoked intermediate given with the root',
    'deep',
    'REVOKED',
    { ca: 'lower middle root', crl: 'middle' },
  ],
  ['a CRL signed with RSA-PSS', 'pss rsa-ca', 'REVOKED', { crl: 'pss' }],
  ['a CRL signed with Ed25519', 'of-ed25519-ca ed25519-ca', 'REVOKED', { crl: 'ed25519' }],
  ['a CRL with a distribution point', 'leaf', 'REVOKED', { crl: 'partition' }],
  ['no CRL from the issuer', 'leaf', 'ok', { crl: 'other', differs: 'it wants one from every CA' }],
  ["a CRL of an unknown key under the CA's name", 'leaf', 'ERR_CRL_INVALID', { crl: 'twin' }],
  ['a forged CRL', 'leaf', 'ERR_CRL_INVALID', { crl: 'forged' }],
  [
    'a CRL from a CA without cRLSign',
    'of-no-crl-sign no-crl-sign',
    'ERR_CRL_INVALID',
    { crl: 'no-crl-sign empty' },
  ],
  ['a stale CRL', 'leaf', 'ERR_CRL_STALE', { crl: 'stale' }],
  ['a CRL from the future', 'leaf', 'ERR_CRL_STALE', { crl: 'future' }],
  ['a stale CRL and its successor', 'leaf', 'ok', { crl: 'stale empty' }],
];

describe.each(CASES)('%s', (_, chain, outcome, setting = {}) => {
  const ca = pem(setting.ca ?? 'root');
  const lists = setting.crl && crl(setting.crl);

  test(`is ${outcome}`, async () => {
    const expectation = setting.server
      ? ({ role: 'server', servername: 'a.example' } as const)
      : {};
    expect(await verdict(validate(chain, { ca, crl: lists }, expectation))).toBe(
      outcome.replace(/^[A-Z](?!RR_)/, 'ERR_CERTIFICATE_$&'),
    );
  });

  // Where OpenSSL differs, other releases of it may not, so only agreement is asserted.
  if (setting.differs) return;
  test('gets the same verdict from openssl verify', (context) => {
    const [leaf] = chain.split(' ');
    const command = [
      `verify -attime ${AT.getTime() / 1000} -auth_level 2 -trusted ca -untrusted chain`,
      `-purpose ${setting.server ? 'sslserver' : 'sslclient'}`,
      lists ? '-crl_check_all -CRLfile lists' : '-partial_chain',
      'leaf',
    ];
    const files = { ca, chain: pem(chain), leaf: pem(leaf), lists: lists ?? '' };
    const { ok, stderr } = openssl(context, command.join(' '), files);
    expect(ok, stderr).toBe(outcome === 'ok');
    if (!ok) expect(stderr).toMatch(/error \d+ at \d depth/);
  });
});

test('notAfter is the earliest in the path', async () => {
  const { identity, notAfter } = await validate('deep lower middle');
  expect([identity.notAfter, notAfter]).toEqual([new Date('2099-01-01'), new Date('2040-01-01')]);
});

test('one Trust judges each call anew, so a rekey finds what has lapsed since', async () => {
  const trust = new Trust({ ca: pem('root'), crl: toDer(crl('leaf')) });
  const at = (date) =>
    verdict(trust.validate(chainOf('peer'), { role: 'client', at: new Date(date) }));
  expect([await at('2030-06-01'), await at('2031-06-01')]).toEqual(['ok', 'ERR_CRL_STALE']);
});

test.each([
  ['expired', 'certificate "CN=expired" expired at 2025-01-01T00:00:00Z: renew it'],
  [
    'of-other',
    'is issued by "CN=other-root", which leads to no trusted CA: pass that CA with --ca',
  ],
  ['of-twin', 'if the CA was made again'],
  ['self-signed', 'is self-signed and not trusted'],
  ['sha1', 'is signed with SHA-1'],
  ['small-key', 'is 1024-bit RSA'],
  ['limited-dns limited', 'the name "within.example"'],
])('the refusal of %s names its cause', async (chain, message) => {
  expect(await failure(() => validate(chain))).toContain(message);
});

describe('a hostile chain', () => {
  afterEach(() => vi.restoreAllMocks());

  test('is refused if empty, too long, too large or not DER', async () => {
    const [leaf] = chainOf('leaf');
    for (const chain of [
      [],
      Array(17).fill(leaf),
      [leaf, new Uint8Array(200_000)],
      [leaf, leaf.subarray(1)],
      [Uint8Array.of(...leaf, 0)],
      [Buffer.from(pem('leaf'))],
    ]) {
      expect(await verdict(validate(chain))).toBe('ERR_CERTIFICATE_INVALID');
    }
  });

  test('of certificates that all name each other takes bounded work', async () => {
    const trust = new Trust({ ca: pem('root') });
    await trust.validate(chainOf('leaf'), { role: 'client', at: AT });
    const [twin] = chainOf('twin-root');
    const copies = Array.from({ length: 15 }, (_, index) => twin.with(-1, index));
    const verify = vi.spyOn(X509Certificate.prototype, 'verify');
    const parse = vi.spyOn(AsnConvert, 'parse');
    const result = trust.validate([...chainOf('of-twin'), ...copies], { role: 'client', at: AT });
    expect(await verdict(result)).toBe('ERR_CERTIFICATE_UNTRUSTED');
    expect(verify.mock.calls.length).toBeLessThanOrEqual(33);
    expect(parse).not.toHaveBeenCalled();
  });

  test('with any byte changed is refused with a SealaneError', async () => {
    const trust = new Trust({ ca: pem('root') });
    const change = [fc.nat(2), fc.nat(), fc.integer({ min: 1, max: 255 })] as const;
    const property = fc.asyncProperty(...change, async (which, position, bits) => {
      const chain = chainOf('deep lower middle');
      chain[which][position % chain[which].length] ^= bits;
      await expect(trust.validate(chain, { role: 'client', at: AT })).rejects.toThrow(SealaneError);
    });
    await fc.assert(property, { seed: 1, numRuns: 400 });
  });
});
