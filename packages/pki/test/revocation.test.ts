import { X509Certificate } from 'node:crypto';
import * as x509 from '@peculiar/asn1-x509';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Trust } from '../src/index.ts';
import { failure, toDer, validate } from './fixtures.ts';
import {
  ACCEPTED,
  authority,
  endEntity,
  extension,
  type Holder,
  list,
  nameOf,
  testScenarios,
} from './generate.ts';

const { cRLSign, digitalSignature } = x509.KeyUsageFlags;
const REVOKED = /^ERR_CERTIFICATE_REVOKED/;
const ANY_ENTRY_COUNTS = 'it heeds only the one list that it chooses';
const STALE_DELTA = 'it accepts a delta that has expired';

const root = authority('root');
const ca = [root];
const issuer = authority('issuer', root);
const leaf = endEntity('leaf', issuer);
const chain = [leaf, issuer];
const ofRoot = list(root);

const uri = (uniformResourceIdentifier: string) =>
  new x509.GeneralName({ uniformResourceIdentifier });
const shard = (number: number) =>
  new x509.DistributionPointName({ fullName: [uri(`http://crl.example/${number}`)] });

/** A leaf of `issuer` that says where its lists are. */
function publishedAt(point: Partial<x509.DistributionPoint>, critical = false): Holder {
  const points = new x509.CRLDistributionPoints([new x509.DistributionPoint(point)]);
  const extensions = [extension(x509.id_ce_cRLDistributionPoints, points, critical)];
  return endEntity('leaf', issuer, { extensions });
}

describe('requireCrl:', () => {
  testScenarios({
    'a list of each CA': { chain, ca, crl: [ofRoot, list(issuer)], outcome: ACCEPTED },
    'no list of the issuer': {
      chain,
      ca,
      crl: [ofRoot],
      outcome: /^ERR_CRL_MISSING.*covers certificate "CN=leaf".*list for "CN=issuer"/,
      withoutRequireCrl: ACCEPTED,
    },
    'no list of the root': {
      chain,
      ca,
      crl: [list(issuer)],
      outcome: /^ERR_CRL_MISSING.*covers certificate "CN=issuer"/,
      withoutRequireCrl: ACCEPTED,
    },
  });

  test('no list at all is an error at once', async () => {
    const options = { ca: root.pem, crl: [], requireCrl: true };
    expect(await failure(() => new Trust(options))).toMatch(/^ERR_CRL_MISSING: requireCrl/);
  });
});

describe('another key of the CA:', () => {
  const next = authority('issuer', root);
  const linked = authority('issuer', issuer);
  const signer = endEntity('issuer', root, { usage: cRLSign });
  const nextRoot = authority('root');
  const ofOldRoot = endEntity('leaf', root);
  const refusedSigner = (template: object, outcome: RegExp, parent = root) => {
    const refused = endEntity('issuer', parent, { usage: cRLSign, ...template });
    return { chain: [...chain, refused], ca, crl: [ofRoot, list(refused)], outcome };
  };

  testScenarios({
    'the next key revokes': {
      chain: [...chain, next],
      ca,
      crl: [ofRoot, list(next, [leaf])],
      outcome: REVOKED,
    },
    'the next key revokes, and the old list is still current': {
      chain,
      ca: [root, next],
      crl: [ofRoot, list(issuer), list(next, [leaf])],
      outcome: REVOKED,
      differs: ANY_ENTRY_COUNTS,
    },
    'the peer hides the key that revokes it': {
      chain,
      ca,
      crl: [ofRoot, list(issuer), list(next, [leaf])],
      outcome: /^ERR_CRL_INVALID.*revokes certificate "CN=leaf", but has a wrong signature/,
      differs: ANY_ENTRY_COUNTS,
    },
    'the peer hides the key of a stale list': {
      chain,
      ca,
      crl: [ofRoot, list(next, [], { to: '2027-01-01' })],
      outcome: /^ERR_CRL_INVALID/,
    },
    'the next key clears': {
      chain: [...chain, next],
      ca,
      crl: [ofRoot, list(next)],
      outcome: ACCEPTED,
    },
    'the old key revokes what the next one issued': {
      chain: [endEntity('leaf', linked, { serial: '07' }), linked, issuer],
      ca,
      crl: [ofRoot, list(issuer, [{ serial: '07' }])],
      outcome: REVOKED,
    },
    'the next key clears its own certificate': {
      chain: [...chain, linked],
      ca,
      crl: [ofRoot, list(linked)],
      outcome: ACCEPTED,
      differs: 'it does not follow the circle',
    },
    'the next root revokes': {
      chain: [ofOldRoot],
      ca: [root, nextRoot],
      crl: [list(nextRoot, [ofOldRoot])],
      outcome: REVOKED,
    },
    'the next root does not clear': {
      chain: [ofOldRoot],
      ca: [root, nextRoot],
      crl: [list(nextRoot)],
      outcome: /^ERR_CRL_MISSING.*another root/,
      withoutRequireCrl: ACCEPTED,
    },
    'a key for lists clears': {
      chain: [...chain, signer],
      ca,
      crl: [ofRoot, list(signer)],
      outcome: ACCEPTED,
    },
    'a key for lists, given with the root, revokes': {
      chain,
      ca: [root, signer],
      crl: [ofRoot, list(signer, [leaf])],
      outcome: REVOKED,
    },
    'a signer that is revoked': {
      chain: [...chain, signer],
      ca,
      crl: [list(root, [signer]), list(signer)],
      outcome: /^ERR_CRL_INVALID.*signer that is refused.*revoked/,
    },
    'a signer that has expired': refusedSigner({ to: '2027-01-01' }, /^ERR_CRL_INVALID/),
    'a signer of an unknown root': refusedSigner({}, /^ERR_CRL_INVALID/, nextRoot),
    'a signer without cRLSign': refusedSigner(
      { usage: digitalSignature },
      /^ERR_CRL_INVALID.*cRLSign/,
    ),
    'a signer that is no CA and states no usage': {
      ...refusedSigner({ usage: 0 }, /^ERR_CRL_INVALID.*cRLSign/),
      differs: 'it allows that',
    },
    'a signer of another name': {
      chain,
      ca,
      crl: [ofRoot, list({ ...root, name: issuer.name })],
      outcome: /^ERR_CRL_INVALID/,
    },
  });

  test('copies of a signer that all vouch for each other take bounded work', async () => {
    const { keys } = linked;
    const copies = Array.from({ length: 5 }, () => authority('issuer', linked, { keys }));
    const links = Array.from({ length: 9 }, () => authority('issuer', issuer, { keys }));
    const crl = [ofRoot, list(linked, links)];
    const verify = vi.spyOn(X509Certificate.prototype, 'verify');
    onTestFinished(() => verify.mockRestore());
    const ders = [...chain, ...links, ...copies].map(({ pem }) => toDer(pem));
    const outcome = await failure(() => validate(ders, { ca: root.pem, crl }));
    expect(outcome).toMatch(/^ERR_CRL_INVALID/);
    expect(verify.mock.calls.length).toBeLessThanOrEqual(16 * 17);
  });

  test('the search for a signer gives up with a refusal', async () => {
    const copies = Array.from({ length: 129 }, () =>
      authority('issuer', root, { keys: next.keys }),
    );
    const options = {
      ca: [root, issuer, ...copies].map(({ pem }) => pem),
      crl: [list(root, copies), list(next)],
    };
    const ders = chain.map(({ pem }) => toDer(pem));
    expect(await failure(() => validate(ders, options))).toMatch(
      /^ERR_CRL_INVALID.*too many paths/,
    );
  });
});

describe('an entry is never passed over:', () => {
  const selfSigned = endEntity('peer');
  const umlaut = authority('Zürich', root);
  const ofUmlaut = endEntity('leaf', umlaut);
  testScenarios({
    'for an intermediate that is trusted by itself': {
      chain: [leaf],
      ca: [issuer],
      crl: [list(issuer), list(root, [issuer])],
      outcome: /^ERR_CRL_INVALID.*revokes certificate "CN=issuer"/,
    },
    'for a root': { chain, ca, crl: [list(root, [root]), list(issuer)], outcome: REVOKED },
    'for a self-signed peer': {
      chain: [selfSigned],
      ca: [selfSigned],
      crl: [list(selfSigned, [selfSigned])],
      outcome: /^ERR_CRL_INVALID.*revokes certificate "CN=peer"/,
    },
    'in a stale list': {
      chain,
      ca,
      crl: [ofRoot, list(issuer, [leaf], { to: '2027-01-01' }), list(issuer, [], { number: 2 })],
      outcome: REVOKED,
      differs: ANY_ENTRY_COUNTS,
    },
    'in a list of another scope': {
      chain,
      ca,
      crl: [ofRoot, list(issuer), list(issuer, [leaf], { scope: { onlyContainsCACerts: true } })],
      outcome: REVOKED,
      differs: ANY_ENTRY_COUNTS,
    },
    'in a list that spells its issuer in another case': {
      chain: [ofUmlaut, umlaut],
      ca,
      crl: [ofRoot, list({ ...umlaut, name: nameOf('ZÜRICH') }, [ofUmlaut])],
      outcome: REVOKED,
    },
    'before a second entry that would release it': {
      chain,
      ca,
      crl: [ofRoot, list(issuer, [leaf, { ...leaf, reason: 'removeFromCRL' }])],
      outcome: REVOKED,
      differs: 'it takes either entry',
    },
  });
});

describe('serial numbers:', () => {
  const listing = (serial: string, listed: string, outcome: RegExp) => ({
    chain: [endEntity('leaf', root, { serial })],
    ca,
    crl: [list(root, [{ serial: listed }])],
    outcome,
  });
  const long = '7f'.repeat(19);
  testScenarios({
    '255 is not -1': listing('00ff', 'ff', ACCEPTED),
    '-1 is not 255': listing('ff', '00ff', ACCEPTED),
    '255 is 255': listing('00ff', '00ff', REVOKED),
    '-1 is -1': listing('ff', 'ff', REVOKED),
    'the last of 20 bytes counts': listing(`${long}01`, `${long}02`, ACCEPTED),
    'padding does not count': {
      ...listing('05', '0005', REVOKED),
      differs: 'it cannot read the list',
    },
  });
});

describe('scope:', () => {
  const sharded = publishedAt({ distributionPoint: shard(1) });
  const critical = publishedAt({ distributionPoint: shard(1) }, true);
  const scoped = (holder: Holder, outcome: RegExp, ...scopes: object[]) => ({
    chain: [holder, issuer],
    ca,
    crl: [ofRoot, ...scopes.map((scope) => list(issuer, [], { scope }))],
    outcome,
  });
  const compromise = new x509.Reason(0x106);
  const routine = new x509.Reason(0x0f8);
  const relative = new x509.DistributionPointName({ nameRelativeToCRLIssuer: nameOf('one')[0] });
  const directoryName = new x509.Name([...issuer.name, ...nameOf('one')]);
  const full = new x509.DistributionPointName({
    fullName: [new x509.GeneralName({ directoryName })],
  });

  testScenarios({
    'the right shard': scoped(sharded, ACCEPTED, { distributionPoint: shard(1) }),
    'the wrong shard': scoped(
      sharded,
      /^ERR_CRL_MISSING.*another distribution point, "http:..crl.example.2"/,
      { distributionPoint: shard(2) },
    ),
    'a shard, for a certificate that names none': scoped(leaf, /^ERR_CRL_MISSING/, {
      distributionPoint: shard(1),
    }),
    'a whole list, for a certificate that names a shard': scoped(
      sharded,
      ACCEPTED,
      undefined as any,
    ),
    'the right shard beside a stale one': {
      chain: [sharded, issuer],
      ca,
      crl: [
        ofRoot,
        list(issuer, [], { scope: { distributionPoint: shard(2) }, to: '2027-01-01' }),
        list(issuer, [], { scope: { distributionPoint: shard(1) } }),
      ],
      outcome: ACCEPTED,
    },
    'a name relative to the issuer': scoped(
      publishedAt({ distributionPoint: relative }),
      ACCEPTED,
      { distributionPoint: full },
    ),
    'only CAs, for a leaf': scoped(leaf, /^ERR_CRL_MISSING.*only for CAs/, {
      onlyContainsCACerts: true,
    }),
    'only users, for a leaf': scoped(leaf, ACCEPTED, { onlyContainsUserCerts: true }),
    'only users, for a CA': {
      chain,
      ca,
      crl: [list(root, [], { scope: { onlyContainsUserCerts: true } }), list(issuer)],
      outcome: /^ERR_CRL_MISSING.*only for end entities/,
    },
    'only attribute certificates': scoped(leaf, /^ERR_CRL_MISSING.*attribute/, {
      onlyContainsAttributeCerts: true,
    }),
    'only some reasons': scoped(leaf, /^ERR_CRL_MISSING.*some reasons/, {
      onlySomeReasons: compromise,
    }),
    'all reasons in two lists': {
      ...scoped(leaf, ACCEPTED, { onlySomeReasons: compromise }, { onlySomeReasons: routine }),
      differs: 'it also wants the bit that is unused',
    },
    'a point for only some reasons': scoped(
      publishedAt({ distributionPoint: shard(1), reasons: compromise }),
      /^ERR_CRL_MISSING.*some reasons/,
      { distributionPoint: shard(1) },
    ),
    'a critical point with its list': scoped(critical, ACCEPTED, { distributionPoint: shard(1) }),
    'a critical point without its list': scoped(critical, /^ERR_CRL_MISSING/),
    'a critical point and no lists': {
      chain: [critical, issuer],
      ca,
      outcome: /^ERR_CRL_MISSING.*critical cRLDistributionPoints/,
      differs: 'it lets that pass',
    },
  });
});

describe('an indirect list:', () => {
  const delegate = endEntity('delegate', root, { usage: cRLSign });
  const peer = publishedAt({ cRLIssuer: [new x509.GeneralName({ directoryName: delegate.name })] });
  const scope = { indirectCRL: true };
  const given = (crl: string, outcome: RegExp) => ({
    chain: [peer, issuer, delegate],
    ca,
    crl: [ofRoot, crl],
    outcome,
  });
  testScenarios({
    clears: given(list(delegate, [], { scope }), ACCEPTED),
    revokes: given(list(delegate, [{ ...peer, issuer }], { scope }), REVOKED),
    'revokes under the issuer of an earlier entry': given(
      list(delegate, [{ serial: '01', issuer }, peer], { scope }),
      REVOKED,
    ),
    'has the same serial of another issuer': given(list(delegate, [peer], { scope }), ACCEPTED),
    'is not marked as one': given(list(delegate), /^ERR_CRL_MISSING.*not marked as indirect/),
    'is not named by the certificate': {
      ...given(list(delegate, [], { scope }), /^ERR_CRL_MISSING/),
      chain: [...chain, delegate],
      withoutRequireCrl: ACCEPTED,
    },
  });
});

describe('a delta:', () => {
  const held = { ...leaf, reason: 'certificateHold' } as const;
  const released = { ...leaf, reason: 'removeFromCRL' } as const;
  // OpenSSL looks for a delta only where the complete list says that there are some.
  const points = new x509.CRLDistributionPoints([
    new x509.DistributionPoint({ distributionPoint: shard(9) }),
  ]);
  const extensions = [extension('2.5.29.46', points)];
  const base = (entries = [], template = {}) => list(issuer, entries, { extensions, ...template });
  const delta = (entries = [], template = {}, signer = issuer) =>
    list(signer, entries, { number: 2, base: 1, ...template });
  const forger = { ...issuer, keys: root.keys };
  const given = (outcome: RegExp, ...lists: string[]) => ({
    chain,
    ca,
    crl: [ofRoot, ...lists],
    outcome,
  });
  const past = { to: '2027-01-01' };

  testScenarios({
    'adds nothing': given(ACCEPTED, base(), delta()),
    revokes: given(REVOKED, base(), delta([leaf])),
    'leaves a hold': given(REVOKED, base([held]), delta()),
    'lifts a hold': given(ACCEPTED, base([held]), delta([released])),
    'cannot lift a revocation': {
      ...given(REVOKED, base([leaf]), delta([released])),
      differs: 'it lifts any entry',
    },
    'cannot lift a later hold': given(REVOKED, base([held], { number: 3 }), delta([released])),
    'cannot lift a hold when forged': given(REVOKED, base([held]), delta([released], {}, forger)),
    'cannot lift a hold when stale': {
      ...given(REVOKED, base([held]), delta([released], past)),
      differs: STALE_DELTA,
    },
    'renews a stale base': given(ACCEPTED, base([], past), delta()),
    'is stale': {
      ...given(/^ERR_CRL_STALE: the delta/, base(), delta([], past)),
      differs: STALE_DELTA,
    },
    'is forged': given(/^ERR_CRL_INVALID: the delta/, base(), delta([], {}, forger)),
    'is older than the complete list': given(ACCEPTED, base([], { number: 3 }), delta([], past)),
  });
});

test.each<[string, string[], RegExp]>([
  [
    'a delta on a later base',
    [list(root), list(root, [], { number: 3, base: 2 })],
    /without its base/,
  ],
  [
    'a delta of another scope',
    [list(root), list(root, [], { number: 2, base: 1, scope: { onlyContainsCACerts: true } })],
    /without its base/,
  ],
  [
    'a delta that is not marked critical',
    [list(root, [], { extensions: [extension(x509.id_ce_deltaCRLIndicator, '020101')] })],
    /without its base/,
  ],
  [
    'an unknown critical extension',
    [list(root, [], { extensions: [extension('1.2.3', '0500', true)] })],
    /of "CN=root" has the unsupported critical extension 1.2.3/,
  ],
  [
    'an extension twice',
    [list(root, [], { extensions: [extension(x509.id_ce_cRLNumber, '020102')] })],
    /damaged/,
  ],
  [
    'a scope that cannot be read',
    [
      list(root, [], {
        extensions: [extension(x509.id_ce_issuingDistributionPoint, '30038601ff', true)],
      }),
    ],
    /damaged/,
  ],
  ["another's entries in a direct list", [list(root, [{ ...leaf, issuer }])], /indirectCRL/],
])('a list is refused at once for %s', async (_, crl, message) => {
  const outcome = await failure(() => new Trust({ ca: root.pem, crl }));
  expect(outcome).toMatch(/^ERR_CRL_INVALID/);
  expect(outcome).toMatch(message);
});
