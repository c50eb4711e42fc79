// A peer that holds a CA's key can put one certificate into many paths to a list's signer.

import { AsnConvert } from '@peculiar/asn1-schema';
import * as x509 from '@peculiar/asn1-x509';
import { afterEach, expect, test, vi } from 'vitest';
import { failure, toDer, validate } from './fixtures.ts';
import { ACCEPTED, authority, endEntity, extension, list } from './generate.ts';

const root = authority('root');
const issuer = authority('issuer', root);
const signer = endEntity('root', root, { usage: x509.KeyUsageFlags.cRLSign });

afterEach(() => vi.restoreAllMocks());

/** A good chain, followed by a line of 14 CAs, any of which might have signed the list. */
async function validateLine(ofTop: x509.Extension[], ofOthers: x509.Extension[] = []) {
  const line = [authority('top', issuer, { extensions: ofTop })];
  while (line.length < 14) {
    line.unshift(authority(`level ${line.length}`, line[0], { extensions: ofOthers }));
  }
  const ders = [endEntity('leaf', issuer), issuer, ...line].map(({ pem }) => toDer(pem));
  const options = { ca: [root.pem, signer.pem], crl: list(signer) };
  expect(await failure(() => validate(ders, options))).toMatch(ACCEPTED);
}

test.each([
  ['policy mappings', x509.id_ce_policyMappings, '3008300606012a06012b', x509.PolicyMappings],
  ['unreadable policy mappings', x509.id_ce_policyMappings, '0500', x509.PolicyMappings],
  ['unreadable name constraints', x509.id_ce_nameConstraints, '0500', x509.NameConstraints],
])("a certificate's %s are parsed once", async (_, id, encoded, type) => {
  const parse = vi.spyOn(AsnConvert, 'parse');
  await validateLine([extension(id, encoded)]);
  expect(parse.mock.calls.filter((call) => call[1] === type)).toHaveLength(1);
});

test.each([
  // Each of 13 is judged as a signer, and 12 also as a CA above others.
  ['inside', 'example.com', 25],
  // The first of them ends every path.
  ['outside', 'example.org', 2],
])(
  "names %s a CA's constraint are not compared again for each path",
  async (_, host, comparisons) => {
    const base = new x509.GeneralName({ uniformResourceIdentifier: 'example.com' });
    const permittedSubtrees = new x509.GeneralSubtrees([new x509.GeneralSubtree({ base })]);
    const name = new x509.GeneralName({ uniformResourceIdentifier: `https://${host}/` });
    const compare = vi.spyOn(URL, 'parse');
    await validateLine(
      [extension(x509.id_ce_nameConstraints, new x509.NameConstraints({ permittedSubtrees }))],
      [extension(x509.id_ce_subjectAltName, new x509.SubjectAlternativeName([name]))],
    );
    expect(compare).toHaveBeenCalledTimes(comparisons);
  },
);
