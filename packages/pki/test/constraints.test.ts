import * as x509 from '@peculiar/asn1-x509';
import { describe } from 'vitest';
import {
  ACCEPTED,
  authority,
  bytesOf,
  endEntity,
  extension,
  nameOf,
  testScenarios,
} from './generate.ts';

const [GOLD, SILVER, ANY] = ['1.2.3.1', '1.2.3.2', '2.5.29.32.0'];
const NO_POLICY = /^ERR_CERTIFICATE_CONSTRAINT.*requires an explicit certificate policy/;
const root = authority('root');

const count = (skipped?: number) => (skipped === undefined ? undefined : bytesOf(`0${skipped}`));

function policies(...identifiers: string[]) {
  const items = identifiers.map(
    (policyIdentifier) => new x509.PolicyInformation({ policyIdentifier }),
  );
  return extension(x509.id_ce_certificatePolicies, new x509.CertificatePolicies(items));
}

function explicitAfter(skipped: number, { critical = false, mappingFor = undefined as any } = {}) {
  const value = new x509.PolicyConstraints({
    requireExplicitPolicy: count(skipped),
    inhibitPolicyMapping: count(mappingFor),
  });
  return extension(x509.id_ce_policyConstraints, value, critical);
}

function mapping(issuerDomainPolicy: string, subjectDomainPolicy: string) {
  const item = new x509.PolicyMapping({ issuerDomainPolicy, subjectDomainPolicy });
  return extension(x509.id_ce_policyMappings, new x509.PolicyMappings([item]), true);
}

const anyPolicyFor = (skipped: number) =>
  extension(x509.id_ce_inhibitAnyPolicy, new x509.InhibitAnyPolicy(count(skipped)), true);

/** The extensions of each certificate below the root, down to the leaf. */
function path(outcome: RegExp, ...levels: x509.Extension[][]) {
  const chain = [root];
  for (const [index, extensions] of levels.entries()) {
    const make = index === levels.length - 1 ? endEntity : authority;
    chain.unshift(make(`level ${index + 1}`, chain[0], { extensions }));
  }
  return { chain: chain.slice(0, -1), ca: [root], outcome };
}

describe('policies:', () => {
  const gold = policies(GOLD);
  const silver = policies(SILVER);
  const any = policies(ANY);
  const required = explicitAfter(0);
  const anchor = authority('anchor', root, { extensions: [gold, required] });
  const lenient = authority('lenient', root, { extensions: [gold, explicitAfter(2)] });
  const nextKey = authority('lenient', lenient);

  testScenarios({
    'that differ, with none required': path(ACCEPTED, [gold], [silver]),
    'the required one': path(ACCEPTED, [gold, required], [gold]),
    'the required one, under a critical constraint': path(
      ACCEPTED,
      [gold, explicitAfter(0, { critical: true })],
      [gold],
    ),
    'another than the required one': path(NO_POLICY, [gold, required], [silver]),
    'none where one is required': path(NO_POLICY, [gold, required], []),
    'none above the CA that requires one': path(NO_POLICY, [], [gold, required], [gold]),
    'none in a leaf that requires one itself': path(NO_POLICY, [gold], [required]),
    'none before one is required': path(ACCEPTED, [gold, explicitAfter(3)], [], []),
    'none just when one is required': path(NO_POLICY, [gold, explicitAfter(2)], [], []),
    'none after a lower CA has relaxed the demand': path(
      NO_POLICY,
      [gold, required],
      [gold, explicitAfter(5)],
      [],
    ),
    "none after a CA's next key, which is not counted": {
      chain: [endEntity('leaf', nextKey), nextKey, lenient],
      ca: [root],
      outcome: ACCEPTED,
    },
    'none under an anchor that requires one': {
      chain: [endEntity('leaf', anchor)],
      ca: [anchor],
      outcome: NO_POLICY,
      differs: "it ignores an anchor's constraints",
    },
    'anyPolicy in a CA': path(ACCEPTED, [any, required], [silver]),
    'anyPolicy in a leaf': path(ACCEPTED, [gold, required], [any]),
    'anyPolicy where it is inhibited': path(NO_POLICY, [gold, required, anyPolicyFor(0)], [any]),
    'anyPolicy before it is inhibited': path(
      ACCEPTED,
      [gold, required, anyPolicyFor(1)],
      [any],
      [gold],
    ),
    'a mapped one': path(ACCEPTED, [gold, required, mapping(GOLD, SILVER)], [silver]),
    'one that was mapped away': path(NO_POLICY, [gold, required, mapping(GOLD, SILVER)], [gold]),
    'one mapped where that is inhibited': path(
      NO_POLICY,
      [gold, explicitAfter(0, { mappingFor: 0 })],
      [gold, mapping(GOLD, SILVER)],
      [silver],
    ),
    'a mapping to anyPolicy': path(
      /^ERR_CERTIFICATE_CONSTRAINT.*anyPolicy/,
      [gold, required, mapping(GOLD, ANY)],
      [gold],
    ),
  });
});

describe('a constraint is not lifted by', () => {
  const MALFORMED = /^ERR_CERTIFICATE_INVALID.*malformed/;
  const base = new x509.GeneralName({ directoryName: nameOf('zürich') });
  const excludedSubtrees = new x509.GeneralSubtrees([new x509.GeneralSubtree({ base })]);
  const constraints = extension(
    x509.id_ce_nameConstraints,
    new x509.NameConstraints({ excludedSubtrees }),
  );
  const excluding = authority('excluding', root, { extensions: [constraints] });

  testScenarios({
    'policy constraints in the wrong order': path(
      MALFORMED,
      [extension(x509.id_ce_policyConstraints, '3006810100800100')],
      [],
    ),
    'name constraints in the wrong order': path(
      MALFORMED,
      [extension(x509.id_ce_nameConstraints, '300ea1053003820161a0053003820162')],
      [],
    ),
    'the case of a letter outside ASCII': {
      chain: [endEntity('ZÜRICH', excluding), excluding],
      ca: [root],
      outcome: /^ERR_CERTIFICATE_CONSTRAINT.*name constraints/,
      differs: 'it folds only ASCII',
    },
  });
});
