import { createHash, X509Certificate } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { Trust } from '../src/index.ts';
import { chainOf, crl, failure, openssl, pem, validate, verdict } from './fixtures.ts';

const ca = pem('root other-root');
const asServer = (chain, servername) => validate(chain, { ca }, { role: 'server', servername });
const pinOf = (name) => new X509Certificate(pem(name)).fingerprint256;

describe("the server's name (RFC 9525 §6)", () => {
  test.each([
    'a.example',
    'A.EXAMPLE',
    'a.example.',
    'x.wild.example',
    'bücher.example',
    '192.0.2.1',
    '2001:DB8:0:0::1',
    '[2001:db8::1]',
  ])('%s matches', async (name) => {
    expect(await verdict(asServer('many-names', name))).toBe('ok');
  });

  test.each([
    'b.example',
    'x.a.example',
    'wild.example',
    '.wild.example',
    'x.y.wild.example',
    '*.wild.example',
    'foo.part.example',
    'x.y.in.example',
    'a.example/b',
    '192.0.2.9',
    '::ffff:192.0.2.1',
    'many-names',
    '',
    undefined,
  ])('%s does not', async (name) => {
    expect(await verdict(asServer('many-names', name))).toBe('ERR_CERTIFICATE_NAME_MISMATCH');
  });

  test('a mismatch names both sides and the cure', async () => {
    expect(await failure(() => asServer('leaf', 'b.example'))).toBe(
      'ERR_CERTIFICATE_NAME_MISMATCH: certificate is for "a.example", not "b.example": pass --servername',
    );
  });

  test('the common name is no fallback', async () => {
    expect(await failure(() => asServer('common-name', 'a.example'))).toMatch(
      /NAME_MISMATCH.*no DNS name or IP address in subjectAltName/,
    );
  });
});

describe('the identity', () => {
  test('holds the names, the fingerprint and the end of validity', async () => {
    expect((await validate('many-names')).identity).toEqual({
      name: 'a.example',
      subject: 'CN=many-names',
      dnsNames: expect.arrayContaining(['a.example', '*.wild.example']),
      ipAddresses: ['192.0.2.1', '2001:db8::1'],
      fingerprint: pinOf('many-names'),
      notAfter: new Date('2099-01-01'),
    });
  });

  test.each([
    ['common-name', 'a.example'],
    ['empty-one', 'spiffe://example/one'],
    ['nameless-one', pinOf('nameless-one')],
  ])('of %s, which has no DNS name, is named %s', async (chain, name) => {
    expect((await validate(chain)).identity.name).toBe(name);
  });

  test('and errors show control characters escaped', async () => {
    const { identity } = await validate('controls');
    expect(identity.name).toBe('evil\\u{1b}[2j.example');
    const texts = [
      ...Object.values(identity).map(String),
      await failure(() => asServer('controls', 'a\n.example')),
      await failure(() => validate('controls', { ca: pem('other-root') })),
    ];
    expect(texts.filter((text) => text.includes('evil'))).toHaveLength(5);
    expect(texts.join('')).toMatch(/^[ -~]+$/);
  });

  test('is canonically the same after a renewal, and differs between peers', async () => {
    const canonical = async (chain) => (await validate(chain, { ca })).canonical;
    expect(await canonical('peer-renewed')).toBe(await canonical('peer'));
    const peers = 'peer peer-renamed leaf optional empty-one empty-two nameless-one nameless-two';
    expect(new Set(await Promise.all(peers.split(' ').map(canonical))).size).toBe(8);
  });
});

describe('pins', () => {
  test('hold in the spellings that openssl prints', async (context) => {
    const run = (command) => openssl(context, command, { cert: pem('self-signed') }).stdout;
    const publicKey = String(run('x509 -in cert -noout -pubkey'));
    const spki = openssl(context, 'pkey -pubin -in key -outform DER', { key: publicKey }).stdout;
    const digest = (flags) => openssl(context, `dgst ${flags} key`, { key: spki as any }).stdout;
    const base64 = digest('-sha256 -binary').toString('base64');
    for (const pin of [
      run('x509 -in cert -noout -fingerprint -sha256'),
      digest('-sha256'),
      digest('-sha256 -c'),
      digest('-sha256 -r'),
      base64,
      `sha256/${base64}`,
      `sha256//${base64}`,
      `sha-256 ${pinOf('self-signed')}`,
    ]) {
      const options = { pins: [pinOf('leaf'), String(pin)] };
      expect(await verdict(validate('self-signed', options)), String(pin)).toBe('ok');
    }
  });

  test('alone trust that leaf under any name, and no other', async () => {
    const options = { pins: [pinOf('of-other')] };
    const expectation = { role: 'server', servername: '127.0.0.1' } as const;
    expect(await verdict(validate('of-other', options, expectation))).toBe('ok');
    expect(await verdict(validate('leaf of-other', options))).toBe('ERR_CERTIFICATE_PIN_MISMATCH');
  });

  test('of a key follow it into another certificate, whose dates still count', async () => {
    const spki = new X509Certificate(pem('leaf')).publicKey.export({ type: 'spki', format: 'der' });
    const pins = [createHash('sha256').update(spki).digest('hex')];
    expect(await verdict(validate('leaf', { pins }))).toBe('ok');
    expect(await verdict(validate('leaf-expired', { pins }))).toBe('ERR_CERTIFICATE_EXPIRED');
  });

  test('with a CA, both must hold', async () => {
    const options = { ca: pem('root'), pins: [pinOf('leaf'), pinOf('of-other')] };
    expect(await verdict(validate('leaf', options))).toBe('ok');
    expect(await verdict(validate('peer', options))).toBe('ERR_CERTIFICATE_PIN_MISMATCH');
    expect(await verdict(validate('of-other', options))).toBe('ERR_CERTIFICATE_UNTRUSTED');
  });
});

describe('the verify hook', () => {
  test('sees the identity and chain of accepted peers only', async () => {
    const verify = vi.fn();
    const { identity } = await validate('deep lower middle', { ca, verify });
    expect(await verdict(validate('expired', { ca, verify }))).toBe('ERR_CERTIFICATE_EXPIRED');
    expect(verify.mock.calls).toEqual([[identity, chainOf('deep lower middle')]]);
  });

  test.each([
    ['false', () => false, /refused "a.example"$/],
    ['a promise of false', async () => false, /refused "a.example"$/],
    ['null', () => null, /refused "a.example"$/],
    ['a rejection', () => Promise.reject(new Error('off\nduty')), /"a.example": off\\u\{a\}duty$/],
  ])('refuses with %s', async (_, verify: any, message) => {
    const error = await failure(() => validate('leaf', { ca, verify }));
    expect(error).toMatch(/^ERR_CERTIFICATE_REFUSED/);
    expect(error).toMatch(message);
  });
});

test.each([
  [{}, /^ERR_TRUST_MISSING.*--ca or --pin/],
  [{ ca: [], pins: [], verify: () => true }, /^ERR_TRUST_MISSING/],
  [{ pins: [pinOf('leaf')], crl: crl('leaf') }, /^ERR_TRUST_MISSING.*crl needs the CA/],
  [{ pins: [new X509Certificate(pem('leaf')).fingerprint] }, /^ERR_PIN_INVALID.*-sha256/],
  [{ ca: '' }, /^ERR_CERTIFICATE_INVALID: ca is empty/],
  [{ ca: crl('leaf') }, /^ERR_CERTIFICATE_INVALID.*belongs in --crl/],
  [{ ca, crl: ca }, /^ERR_CRL_INVALID.*no revocation list/],
  [{ ca, crl: chainOf('root') }, /^ERR_CRL_INVALID.*no revocation list/],
  [{ ca, crl: crl('delta') }, /^ERR_CRL_INVALID.*a delta without its base/],
  [{ ca, crl: crl('sha1') }, /^ERR_CRL_INVALID.*SHA-1/],
])('bad trust options are refused at once (%#)', async (options, message) => {
  expect(await failure(() => new Trust(options))).toMatch(message);
});
