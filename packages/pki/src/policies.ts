import {
  id_ce_certificatePolicies_anyPolicy as ANY_POLICY,
  CertificatePolicies,
  InhibitAnyPolicy,
  id_ce_certificatePolicies,
  id_ce_inhibitAnyPolicy,
  id_ce_policyMappings,
  PolicyMappings,
} from '@peculiar/asn1-x509';
import { SealaneError } from '@sealane/wire';
import type { Certificate, Path } from './certificate.ts';
import { integerOf } from './extensions.ts';

/**
 * The policy steps of RFC 5280 §6.1, with every policy acceptable and none required by us. A path
 * then fails only where one of its CAs requires an explicit policy, and none holds all the way down.
 *
 * With those inputs the verdict depends on the lowest level of the RFC's tree alone. So one set
 * stands for the tree, which a CA could otherwise make grow exponentially.
 */
export function checkPolicies(path: Path): void {
  for (const authority of path.slice(1, -1)) checkMappings(authority);
  const demanding = path.find(
    ({ fields }) => fields.policyConstraints?.requireExplicitPolicy !== undefined,
  );
  if (!demanding || path.length === 1) return;

  /** The policies that the next certificate may assert. Empty where the RFC's tree is NULL. */
  let expected: ReadonlySet<string> = new Set([ANY_POLICY]);
  // Each counts the certificates that may follow before its restriction applies.
  let explicitPolicy = Infinity;
  let policyMapping = Infinity;
  let inhibitAnyPolicy = Infinity;

  for (const [index, certificate] of path.entries()) {
    const isLast = index === path.length - 1;
    // §6.1.4 (h): a CA's certificate for its own next key is not counted.
    const isCounted = isLast || !certificate.isSelfIssued;
    // The anchor's constraints bind, like its name constraints. Its policies are no input.
    if (index > 0) {
      expected = validPolicies(certificate, expected, inhibitAnyPolicy > 0 || !isCounted);
      if (!isLast) expected = mapPolicies(certificate, expected, policyMapping > 0);
    }
    if (isCounted) {
      explicitPolicy--;
      policyMapping--;
      inhibitAnyPolicy--;
    }
    const constraints = certificate.fields.policyConstraints;
    const inhibition = certificate.extension(id_ce_inhibitAnyPolicy, InhibitAnyPolicy);
    explicitPolicy = Math.min(explicitPolicy, skipCount(constraints?.requireExplicitPolicy));
    policyMapping = Math.min(policyMapping, skipCount(constraints?.inhibitPolicyMapping));
    inhibitAnyPolicy = Math.min(inhibitAnyPolicy, skipCount(inhibition?.value));
  }

  // Neither the counter nor an empty set can recover, so this test includes that of §6.1.3 (f).
  if (explicitPolicy > 0 || expected.size > 0) return;
  throw new SealaneError(
    'ERR_CERTIFICATE_CONSTRAINT',
    `${demanding.label} requires an explicit certificate policy, and none holds down to ` +
      `${path[path.length - 1].label}: have it issued under a policy of its CAs`,
  );
}

/** §6.1.3 (d) and (e). */
function validPolicies(
  certificate: Certificate,
  expected: ReadonlySet<string>,
  allowsAnyPolicy: boolean,
): Set<string> {
  const asserted = Array.from(
    certificate.extension(id_ce_certificatePolicies, CertificatePolicies) ?? [],
    ({ policyIdentifier }) => policyIdentifier,
  );
  const matched = asserted.filter(
    (policy) => policy !== ANY_POLICY && (expected.has(policy) || expected.has(ANY_POLICY)),
  );
  const inherited = allowsAnyPolicy && asserted.includes(ANY_POLICY) ? expected : [];
  return new Set([...matched, ...inherited]);
}

/** §6.1.4 (b). Where mapping is inhibited, a mapped policy ends here. */
function mapPolicies(
  authority: Certificate,
  valid: ReadonlySet<string>,
  allowsMapping: boolean,
): Set<string> {
  const mappings = authority.extension(id_ce_policyMappings, PolicyMappings) ?? [];
  const expected = new Set(valid);
  for (const { issuerDomainPolicy } of mappings) expected.delete(issuerDomainPolicy);
  if (!allowsMapping) return expected;
  for (const { issuerDomainPolicy, subjectDomainPolicy } of mappings) {
    if (valid.has(issuerDomainPolicy) || valid.has(ANY_POLICY)) expected.add(subjectDomainPolicy);
  }
  return expected;
}

/** §6.1.4 (a). */
function checkMappings(authority: Certificate): void {
  for (const mapping of authority.extension(id_ce_policyMappings, PolicyMappings) ?? []) {
    if (![mapping.issuerDomainPolicy, mapping.subjectDomainPolicy].includes(ANY_POLICY)) continue;
    throw new SealaneError(
      'ERR_CERTIFICATE_CONSTRAINT',
      `${authority.label} maps a policy to or from anyPolicy: have it issued without that mapping`,
    );
  }
}

function skipCount(contents: ArrayBuffer | undefined): number {
  return contents === undefined ? Infinity : Number(integerOf(contents));
}
