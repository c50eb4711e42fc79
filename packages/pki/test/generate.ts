// Makes certificates and lists of any shape, and judges them both here and with `openssl verify`.
import { createHash, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import * as x509 from '@peculiar/asn1-x509';
import { describe, expect, test } from 'vitest';
import { writePem } from '../src/input.ts';
import { AT, failure, openssl, toDer, validate } from './fixtures.ts';

export interface Holder {
  readonly name: x509.Name;
  readonly keys: { publicKey: KeyObject; privateKey: KeyObject };
  readonly keyIdentifier: Uint8Array;
  /** The contents of the INTEGER, in hex. */
  readonly serial: string;
  readonly pem: string;
}

export interface Template {
  readonly serial?: string;
  readonly keys?: Holder['keys'];
  /** Bits of `KeyUsageFlags`. With 0 there is no such extension. */
  readonly usage?: number;
  readonly to?: string;
  readonly extensions?: readonly x509.Extension[];
}

const { digitalSignature, keyCertSign, cRLSign } = x509.KeyUsageFlags;
const ALGORITHM = new x509.AlgorithmIdentifier({ algorithm: '1.2.840.10045.4.3.2' });
let lastSerial = 0x1000;

export const bytesOf = (hex: string) => new Uint8Array(Buffer.from(hex, 'hex')).buffer;

export function nameOf(commonName: string) {
  const value = new x509.AttributeValue({ utf8String: commonName });
  const attribute = new x509.AttributeTypeAndValue({ type: '2.5.4.3', value });
  return new x509.Name([new x509.RelativeDistinguishedName([attribute])]);
}

/** A string is the value's encoding, in hex. */
export function extension(extnID: string, value: object | string, critical = false) {
  const encoded = typeof value === 'string' ? bytesOf(value) : AsnConvert.serialize(value);
  return new x509.Extension({ extnID, critical, extnValue: new OctetString(encoded) });
}

function signatureOf(body: object, key: KeyObject) {
  return new Uint8Array(sign('sha256', new Uint8Array(AsnConvert.serialize(body)), key)).buffer;
}

function authorityKey(identifier: Uint8Array) {
  const value = new x509.AuthorityKeyIdentifier({
    keyIdentifier: new x509.KeyIdentifier(identifier),
  });
  return extension(x509.id_ce_authorityKeyIdentifier, value);
}

/** Self-signed if there is no issuer. */
export function endEntity(commonName: string, issuer?: Holder, template: Template = {}): Holder {
  const {
    serial = (++lastSerial).toString(16),
    usage = digitalSignature,
    extensions = [],
  } = template;
  const keys = template.keys ?? generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const spki = keys.publicKey.export({ type: 'spki', format: 'der' });
  const keyIdentifier = new Uint8Array(createHash('sha1').update(spki).digest());
  const name = nameOf(commonName);
  const signer = issuer ?? { name, keys, keyIdentifier };
  const tbsCertificate = new x509.TBSCertificate({
    version: x509.Version.v3,
    serialNumber: bytesOf(serial),
    signature: ALGORITHM,
    issuer: signer.name,
    subject: name,
    validity: new x509.Validity({
      notBefore: new Date('2020-01-01'),
      notAfter: new Date(template.to ?? '2099-01-01'),
    }),
    subjectPublicKeyInfo: AsnConvert.parse(spki, x509.SubjectPublicKeyInfo),
    extensions: new x509.Extensions([
      extension(x509.id_ce_subjectKeyIdentifier, new x509.SubjectKeyIdentifier(keyIdentifier)),
      authorityKey(signer.keyIdentifier),
      ...(usage ? [extension(x509.id_ce_keyUsage, new x509.KeyUsage(usage), true)] : []),
      ...extensions,
    ]),
  });
  const certificate = new x509.Certificate({
    tbsCertificate,
    signatureAlgorithm: ALGORITHM,
    signatureValue: signatureOf(tbsCertificate, signer.keys.privateKey),
  });
  const pem = writePem('CERTIFICATE', new Uint8Array(AsnConvert.serialize(certificate)));
  return { name, keys, keyIdentifier, serial, pem };
}

export function authority(commonName: string, issuer?: Holder, template: Template = {}): Holder {
  const mark = extension(
    x509.id_ce_basicConstraints,
    new x509.BasicConstraints({ cA: true }),
    true,
  );
  return endEntity(commonName, issuer, {
    usage: keyCertSign | cRLSign,
    ...template,
    extensions: [mark, ...(template.extensions ?? [])],
  });
}

export interface ListTemplate {
  readonly number?: number;
  /** Makes it a delta. */
  readonly base?: number;
  readonly scope?: Partial<x509.IssuingDistributionPoint>;
  readonly from?: string;
  readonly to?: string;
  readonly extensions?: readonly x509.Extension[];
}

export interface Listed {
  readonly serial: string;
  readonly reason?: keyof typeof x509.CRLReasons;
  /** For an indirect list. */
  readonly issuer?: Holder;
}

export function list(signer: Holder, entries: readonly Listed[] = [], template: ListTemplate = {}) {
  const { number = 1, base, scope, from = '2026-01-01', to = '2049-01-01' } = template;
  const tbsCertList = new x509.TBSCertList({
    version: x509.Version.v2,
    signature: ALGORITHM,
    issuer: signer.name,
    thisUpdate: new x509.Time(new Date(from)),
    nextUpdate: new x509.Time(new Date(to)),
    revokedCertificates: entries.length > 0 ? entries.map(entryOf) : undefined,
    crlExtensions: [
      authorityKey(signer.keyIdentifier),
      extension(x509.id_ce_cRLNumber, new x509.CRLNumber(number)),
      ...(base ? [extension(x509.id_ce_deltaCRLIndicator, new x509.CRLNumber(base), true)] : []),
      ...(scope
        ? [
            extension(
              x509.id_ce_issuingDistributionPoint,
              new x509.IssuingDistributionPoint(scope),
              true,
            ),
          ]
        : []),
      ...(template.extensions ?? []),
    ],
  });
  const signature = signatureOf(tbsCertList, signer.keys.privateKey);
  const signed = new x509.CertificateList({
    tbsCertList,
    signatureAlgorithm: ALGORITHM,
    signature,
  });
  return writePem('X509 CRL', new Uint8Array(AsnConvert.serialize(signed)));
}

function entryOf({ serial, reason = 'keyCompromise', issuer }: Listed) {
  const extensions = [
    extension(x509.id_ce_cRLReasons, new x509.CRLReason(x509.CRLReasons[reason])),
  ];
  if (issuer) {
    const names = new x509.GeneralNames([new x509.GeneralName({ directoryName: issuer.name })]);
    extensions.push(extension(x509.id_ce_certificateIssuer, names, true));
  }
  return new x509.RevokedCertificate({
    userCertificate: bytesOf(serial),
    revocationDate: new x509.Time(new Date('2025-01-01')),
    crlEntryExtensions: extensions,
  });
}

export interface Scenario {
  /** Leaf first. */
  readonly chain: readonly Holder[];
  readonly ca: readonly Holder[];
  readonly crl?: readonly string[];
  /** Matches `CODE: message`, or `no error`. */
  readonly outcome: RegExp;
  /** Where the lack of `requireCrl` changes the outcome. */
  readonly withoutRequireCrl?: RegExp;
  /** Why `openssl verify` cannot serve as a second opinion. */
  readonly differs?: string;
}

export const ACCEPTED = /^no error$/;

/** A scenario that has lists is judged with `requireCrl` and without. */
export function testScenarios(scenarios: Record<string, Scenario>) {
  describe.each(Object.entries(scenarios))('%s', (_, scenario) => {
    const { chain, crl, outcome, withoutRequireCrl = outcome } = scenario;
    const ca = scenario.ca.map(({ pem }) => pem).join('');
    const ders = chain.map(({ pem }) => toDer(pem));

    test('gets our verdict', async () => {
      const judge = (requireCrl: boolean) => failure(() => validate(ders, { ca, crl, requireCrl }));
      expect(await judge(false)).toMatch(withoutRequireCrl);
      if (crl) expect(await judge(true)).toMatch(outcome);
    });

    if (scenario.differs) return;
    test('gets the same from openssl verify', (context) => {
      const command = [
        `verify -attime ${AT.getTime() / 1000} -untrusted chain -policy 2.5.29.32.0`,
        // With -trusted it would find no path for the signer of a list.
        '-CAfile ca -no-CApath -no-CAstore',
        crl ? '-crl_check_all -extended_crl -use_deltas -CRLfile lists' : '-partial_chain',
        'leaf',
      ];
      const { ok, stderr } = openssl(context, command.join(' '), {
        ca,
        chain: chain.map(({ pem }) => pem).join(''),
        leaf: chain[0].pem,
        lists: crl?.join('') ?? '',
      });
      // It reports some faults of a list's signer, and yet exits with 0.
      const isRefused = /error \d+ at \d depth/.test(stderr);
      expect(isRefused, stderr).toBe(outcome !== ACCEPTED);
      expect(ok || isRefused, stderr).toBe(true);
    });
  });
}
