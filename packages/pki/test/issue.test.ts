import { nodeCrypto } from '@sealane/crypto/node';
import { expect, test } from 'vitest';
import {
  createCertificateAuthority,
  createSelfSignedCertificate,
  issueCertificate,
  loadCredentials,
  Trust,
} from '../src/index.ts';
import { failure, keyFile, openssl, pem, verdict } from './fixtures.ts';

const STRICT = 'verify -x509_strict -check_ss_sig -auth_level 2 -trusted ca -untrusted cert';
const authority = await createCertificateAuthority({ name: 'Test CA' });

const accepts = (ca, issued, servername) =>
  verdict(
    new Trust({ ca }).validate(loadCredentials(issued).chain, { role: 'server', servername }),
  );

test.for(['P-256', 'P-384', 'ed25519', 'rsa'] as const)(
  'we and openssl accept a %s certificate as client and server',
  async (keyType, context) => {
    const ca = await createCertificateAuthority({ keyType });
    const issued = await issueCertificate(ca, { names: ['a.example', '::1'], keyType });
    expect(nodeCrypto.importSigningKey(loadCredentials(issued).pkcs8).type).toBe(keyType);
    expect(await accepts(ca.cert, issued, 'a.example')).toBe('ok');
    for (const check of ['sslclient -verify_ip ::1', 'sslserver -verify_hostname a.example']) {
      const files = { ca: ca.cert, cert: issued.cert };
      const { ok, stderr } = openssl(context, `${STRICT} -purpose ${check} cert`, files);
      expect(ok, stderr).toBe(true);
    }
  },
);

test.for([
  ['localhost', 'hostname', 'localhost'],
  ['*.Wild.example', 'hostname', 'x.wild.example'],
  ['bücher.example', 'hostname', 'xn--bcher-kva.example'],
  [`${'x'.repeat(63)}.example`, 'hostname', `${'x'.repeat(63)}.example`],
  ['127.0.0.1', 'ip', '127.0.0.1'],
  ['::ffff:192.0.2.1', 'ip', '::ffff:c000:201'],
])('a certificate issued for %s matches', async ([name, kind, reference], context) => {
  const issued = await issueCertificate(authority, { names: [name] });
  expect(await accepts(authority.cert, issued, reference)).toBe('ok');
  const files = { ca: authority.cert, cert: issued.cert };
  const { ok, stderr } = openssl(context, `${STRICT} -verify_${kind} ${reference} cert`, files);
  expect(ok, stderr).toBe(true);
});

test('an intermediate from openssl issues, and is sent along', async (context) => {
  const middle = { cert: pem('root middle'), key: keyFile('middle.pem') };
  const issued = await issueCertificate(middle, { names: ['a.example'] });
  expect(loadCredentials(issued).chain).toHaveLength(2);
  expect(await accepts(pem('root'), issued, 'a.example')).toBe('ok');
  const { ok, stderr } = openssl(context, `${STRICT} cert`, { ca: pem('root'), cert: issued.cert });
  expect(ok, stderr).toBe(true);
});

test.each([0.5, 20_000])('a certificate for %d days lasts that long', async (days) => {
  const issued = await issueCertificate(authority, { names: ['a.example'], days });
  const lifetime = loadCredentials(issued).notAfter.getTime() - Date.now();
  expect(lifetime / 86_400_000).toBeCloseTo(days, 2);
});

test('a self-signed certificate has a fresh P-256 key', async (context) => {
  const [one, two] = [await createSelfSignedCertificate(), await createSelfSignedCertificate()];
  expect(one.key).not.toBe(two.key);
  expect(nodeCrypto.importCertificateKey(loadCredentials(one).chain[0])?.type).toBe('P-256');
  const { ok, stderr } = openssl(context, 'verify -check_ss_sig -trusted cert cert', { ...one });
  expect(ok, stderr).toBe(true);
});

test.each([
  { names: [] },
  { names: [''] },
  { names: ['a b'] },
  { names: ['a.example:443'] },
  { names: ['https://a.example'] },
  { names: ['a.*.example'] },
  { names: ['*.example'] },
  { names: ['300.1.1.1'] },
  { days: 0 },
  { days: Number.NaN },
  { keyType: 'dsa' },
])('issuing refuses %o', async (options: any) => {
  const issue = () => issueCertificate(authority, { names: ['a.example'], ...options });
  expect(await failure(issue)).toMatch(/^ERR_INVALID_ARGUMENT/);
});

test('a certificate that is no CA cannot issue', async () => {
  const leaf = await issueCertificate(authority, { names: ['a.example'] });
  expect(await failure(() => issueCertificate(leaf, { names: ['b.example'] }))).toMatch(/not a CA/);
});
