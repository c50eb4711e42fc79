import { AsnConvert } from '@peculiar/asn1-schema';
import {
  type AlgorithmIdentifier,
  BasicConstraints,
  Certificate,
  ExtendedKeyUsage,
  type Extension,
  type GeneralName,
  id_ce_basicConstraints,
  id_ce_certificatePolicies,
  id_ce_cRLDistributionPoints,
  id_ce_extKeyUsage,
  id_ce_inhibitAnyPolicy,
  id_ce_keyUsage,
  id_ce_nameConstraints,
  id_ce_policyConstraints,
  id_ce_policyMappings,
  id_ce_subjectAltName,
  id_ce_subjectKeyIdentifier,
  KeyUsage,
  type Name,
  NameConstraints,
  PolicyConstraints,
  SubjectAlternativeName,
  SubjectKeyIdentifier,
  Version,
} from '@peculiar/asn1-x509';
import {
  checkNoRepeats,
  findExtension,
  findRestriction,
  findUnknownCritical,
  integerOf,
} from './extensions.ts';

/** What validation needs of a certificate and `node:crypto` does not show. */
export interface CertificateFields {
  readonly isVersion1: boolean;
  readonly serialNumber: bigint;
  readonly signatureAlgorithm: AlgorithmIdentifier;
  readonly subject: Name;
  readonly issuer: Name;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly alternativeNames: readonly GeneralName[];
  readonly basicConstraints: BasicConstraints | undefined;
  /** Bits of `KeyUsageFlags`. Undefined allows every use. */
  readonly keyUsage: number | undefined;
  readonly extendedKeyUsage: readonly string[] | undefined;
  readonly nameConstraints: NameConstraints | undefined;
  readonly policyConstraints: PolicyConstraints | undefined;
  readonly keyIdentifier: Buffer | undefined;
  /** All of them, for those that only some paths need to have parsed. */
  readonly extensions: readonly Extension[];
  readonly unknownCriticalExtension: string | undefined;
}

const UNDERSTOOD_EXTENSIONS: ReadonlySet<string> = new Set([
  id_ce_basicConstraints,
  id_ce_keyUsage,
  id_ce_extKeyUsage,
  id_ce_subjectAltName,
  id_ce_nameConstraints,
  id_ce_cRLDistributionPoints,
  id_ce_policyConstraints,
  id_ce_certificatePolicies,
  id_ce_policyMappings,
  id_ce_inhibitAnyPolicy,
]);

/** Throws whatever the parser throws. */
export function parseFields(der: Uint8Array): CertificateFields {
  const body = AsnConvert.parse(der, Certificate).tbsCertificate;
  const extensions = Array.from(body.extensions ?? []);
  checkNoRepeats(extensions);
  const keyIdentifier = findExtension(extensions, id_ce_subjectKeyIdentifier, SubjectKeyIdentifier);
  return {
    isVersion1: body.version === Version.v1,
    serialNumber: integerOf(body.serialNumber),
    signatureAlgorithm: body.signature,
    subject: body.subject,
    issuer: body.issuer,
    notBefore: body.validity.notBefore.getTime(),
    notAfter: body.validity.notAfter.getTime(),
    alternativeNames: Array.from(
      findExtension(extensions, id_ce_subjectAltName, SubjectAlternativeName) ?? [],
    ),
    basicConstraints: findRestriction(extensions, id_ce_basicConstraints, BasicConstraints),
    keyUsage: findExtension(extensions, id_ce_keyUsage, KeyUsage)?.toNumber(),
    extendedKeyUsage: findExtension(extensions, id_ce_extKeyUsage, ExtendedKeyUsage),
    nameConstraints: findRestriction(extensions, id_ce_nameConstraints, NameConstraints),
    policyConstraints: findRestriction(extensions, id_ce_policyConstraints, PolicyConstraints),
    keyIdentifier: keyIdentifier && Buffer.from(keyIdentifier.buffer),
    extensions,
    unknownCriticalExtension: findUnknownCritical(extensions, UNDERSTOOD_EXTENSIONS),
  };
}
