import { sign } from 'node:crypto';
import { BitString, fromBER, Null, Sequence } from 'asn1js';
import { describe, expect, test } from 'vitest';
import { loadCredentials } from '../src/index.ts';
import {
  AT,
  chainOf,
  crl,
  failure,
  keyFile,
  openssl,
  PASSPHRASE,
  pem,
  toDer,
  validate,
  verdict,
} from './fixtures.ts';

const cert = pem('leaf');
const key = String(keyFile('leaf.pem'));

function load(input) {
  const { chain, pkcs8, notAfter } = loadCredentials({ cert, key, ...input }, AT);
  return { chain, pkcs8: new Uint8Array(pkcs8), notAfter };
}

describe.each([
  ['leaf', ['pkcs8.der', 'sec1.pem', 'sec1.der', 'encrypted.pem', 'encrypted.der', 'legacy.pem']],
  ['rsa-key', ['pkcs1.pem', 'pkcs1.der', 'legacy.pem']],
])('the key of %s', (name, forms) => {
  const loadForm = (form, passphrase) =>
    load({ cert: pem(name), key: keyFile(`${name}-${form}`), passphrase });

  test.each(forms)('loads from %s', (form) => {
    expect(loadForm(form, PASSPHRASE)).toEqual({
      chain: chainOf(name),
      pkcs8: toDer(String(keyFile(`${name}.pem`))),
      notAfter: new Date('2099-01-01'),
    });
  });

  const encrypted = forms.filter((form) => /encrypted|legacy/.test(form));
  test.each(encrypted)('in %s says if the passphrase is missing or wrong', async (form) => {
    expect(await failure(() => loadForm(form, undefined))).toMatch(/^ERR_KEY_PASSPHRASE_MISSING/);
    for (const wrong of ['', 'secret']) {
      expect(await failure(() => loadForm(form, wrong))).toMatch(/^ERR_KEY_PASSPHRASE_WRONG/);
    }
  });
});

test.each<[string, (text: string) => string | Uint8Array]>([
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['CR', (text) => text.replaceAll('\n', '\r')],
  ['a UTF-8 byte-order mark', (text) => Buffer.from(`\ufeff${text}`)],
  ['UTF-16LE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['UTF-16BE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['UTF-16 that was read as UTF-8', (text) => String(Buffer.from(`\ufeff${text}`, 'utf16le'))],
  ['text around it', (text) => `0 Bag Attributes\n  friendlyName: é\n${text}\nRegards`],
  ['indentation', (text) => text.replace(/^/gm, '    ')],
  ['spaces for line ends', (text) => text.replaceAll('\n', ' ')],
  ['line ends spelled out', (text) => JSON.stringify(text)],
  ['a second layer of base64', (text) => Buffer.from(text).toString('base64')],
])('PEM loads with %s', async (_, vary) => {
  const legacy = vary(String(keyFile('leaf-legacy.pem')));
  expect(load({ cert: vary(cert), key: vary(key) })).toEqual(load({}));
  expect(load({ key: legacy, passphrase: PASSPHRASE })).toEqual(load({}));
  const options = { ca: vary(pem('other-root root')), crl: vary(crl('other leaf')) };
  expect(await verdict(validate('leaf', options))).toBe('ERR_CERTIFICATE_REVOKED');
});

test('DER loads, also joined and with a line end after it', async () => {
  const join = (...texts) => Buffer.concat([...texts.map(toDer), Buffer.from('\r\n')]);
  expect(load({ cert: join(cert), key: join(key) })).toEqual(load({}));
  const options = {
    ca: join(pem('other-root'), pem('root')),
    crl: join(crl('other'), crl('leaf')),
  };
  expect(await verdict(validate('leaf', options))).toBe('ERR_CERTIFICATE_REVOKED');
});

test('one file may hold the key and the chain, in any order, with repeats and strangers', () => {
  const file = pem('middle other-root lower') + keyFile('deep.pem') + pem('root deep middle');
  expect(load({ cert: file, key: file }).chain).toEqual(chainOf('deep lower middle root'));
});

test('a chain may come as a list of PEM and DER', () => {
  const list = [pem('middle'), ...chainOf('deep lower')];
  expect(load({ cert: list, key: keyFile('deep.pem') }).chain).toEqual(
    chainOf('deep lower middle'),
  );
});

test('of an expired certificate and its renewal, the renewal is used', () => {
  expect(load({ cert: pem('leaf-expired leaf') }).chain).toEqual(chainOf('leaf'));
});

describe('a CRL of an unusual form never passes for an empty one', () => {
  /** The fields are version, algorithm, issuer, thisUpdate, nextUpdate and the entries. */
  function validateWith(alter: (fields: any[]) => unknown) {
    const [body, algorithm] = (fromBER(toDer(crl('leaf'))).result as any).valueBlock.value;
    alter(body.valueBlock.value);
    const valueHex = sign('sha256', new Uint8Array(body.toBER()), keyFile('root.pem'));
    const list = new Sequence({ value: [body, algorithm, new BitString({ valueHex })] }).toBER();
    return failure(() => validate('leaf', { ca: pem('root'), crl: new Uint8Array(list) }));
  }
  const entry = (fields) => fields[5].valueBlock.value[0].valueBlock.value;

  test.each<[string, (fields: any[]) => unknown, RegExp]>([
    ['unchanged', () => {}, /REVOKED/],
    ['no nextUpdate', (fields) => fields.splice(4, 1), /^ERR_CRL_INVALID.*no nextUpdate/],
    ['an unreadable entry', (fields) => entry(fields).unshift(new Null()), /^ERR_CRL_INVALID/],
    [
      'empty entry extensions',
      (fields) => entry(fields).splice(2, 1, new Sequence()),
      /REVOKED|^ERR_CRL_INVALID/,
    ],
    ['truly no entries', (fields) => fields.splice(5, 1, new Sequence()), /^no error/],
  ])('%s', async (_, alter, outcome) => {
    expect(await validateWith(alter)).toMatch(outcome);
  });
});

test('a CRL of 5,000 entries loads', async (context) => {
  const serial = String(openssl(context, 'x509 -in cert -noout -serial', { cert }).stdout);
  const serials = Array.from({ length: 4999 }, (_, index) => (0x100000 + index).toString(16));
  const index = [...serials, serial.trim().replace('serial=', '')]
    .map((number) => `R\t990101000000Z\t250101000000Z\t${number.toUpperCase()}\tunknown\t/CN=x\n`)
    .join('');
  const list = openssl(
    context,
    'ca -config config -name main -gencrl -crldays 36500 -md sha256 -cert ca -keyfile key',
    { config: '[main]\ndatabase=index', index, ca: pem('root'), key: String(keyFile('root.pem')) },
  ).stdout;
  const result = validate('leaf', { ca: pem('root'), crl: list });
  expect(await verdict(result)).toBe('ERR_CERTIFICATE_REVOKED');
});

test.each([
  ['a key of another certificate', { key: keyFile('deep.pem') }, /^ERR_KEY_MISMATCH.*"CN=leaf"/],
  ['a key of another type', { key: keyFile('rsa-key.pem') }, /^ERR_KEY_MISMATCH/],
  ['swapped PEM', { cert: key, key: cert }, /^ERR_CERTIFICATE_INVALID.*swapped/],
  ['swapped DER', { cert: toDer(key), key: toDer(cert) }, /^ERR_CERTIFICATE_INVALID.*swapped/],
  ['a certificate as the key', { key: cert }, /^ERR_KEY_INVALID.*no private key/],
  ['a path as the certificate', { cert: 'server.pem' }, /^ERR_CERTIFICATE_INVALID.*a path/],
  ['a path as the key', { key: '/etc/ssl/private/server' }, /^ERR_KEY_INVALID.*a path/],
  ['a Windows path', { key: 'C:\\new\\root.key' }, /^ERR_KEY_INVALID.*a path/],
  ['no certificate', { cert: undefined }, /^ERR_CERTIFICATE_INVALID: cert is missing/],
  ['no key', { key: undefined }, /^ERR_KEY_INVALID.*contents of a private key/],
  ['an empty file', { key: new Uint8Array(0) }, /^ERR_KEY_INVALID.*empty/],
  ['a chain cut short', { cert: pem('leaf root').slice(0, -60) }, /INVALID.*cut short/],
  ['a lost BEGIN line', { cert: cert + pem('root').replace(/.*/, '') }, /INVALID.*cut short/],
  ['a lost line', { cert: cert.replace(/\n.*/, '') }, /^ERR_CERTIFICATE_INVALID.*damaged/],
  ['a stray character', { key: key.replace('\n', '\n?') }, /^ERR_KEY_INVALID.*not base64/],
  ['DER read as text', { cert: String(Buffer.from(toDer(cert))) }, /INVALID.*without an encoding/],
  ['PKCS#12', { key: keyFile('leaf.p12') }, /^ERR_KEY_INVALID.*openssl pkcs12/],
  ['two keys', { key: key + keyFile('deep.pem') }, /^ERR_KEY_INVALID.*several/],
  [
    'an obsolete cipher',
    { key: keyFile('leaf-obsolete.pem'), passphrase: PASSPHRASE },
    /^ERR_KEY_UNSUPPORTED.*obsolete/,
  ],
  [
    'a weak key',
    { cert: pem('small-key'), key: keyFile('small-key.pem') },
    /^ERR_KEY_UNSUPPORTED.*1024-bit RSA/,
  ],
  [
    'an expired certificate',
    { cert: pem('expired'), key: keyFile('expired.pem') },
    /^ERR_CERTIFICATE_EXPIRED.*2025-01-01/,
  ],
])('%s is named as the cause', async (_, input, message) => {
  expect(await failure(() => load(input))).toMatch(message);
});
