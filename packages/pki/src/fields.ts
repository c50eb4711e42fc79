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
  id_ce_extKeyUsage,
  id_ce_inhibitAnyPolicy,
  id_ce_keyUsage,
  id_ce_nameConstraints,
  id_ce_policyMappings,
  id_ce_subjectAltName,
  id_ce_subjectKeyIdentifier,
  KeyUsage,
  type Name,
  NameConstraints,
  SubjectAlternativeName,
  SubjectKeyIdentifier,
  Version,
} from '@peculiar/asn1-x509';

/** What validation needs of a certificate and `node:crypto` does not show. */
export interface CertificateFields {
  readonly isVersion1: boolean;
  readonly serialNumber: string;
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
  readonly keyIdentifier: Buffer | undefined;
  readonly unknownCriticalExtension: string | undefined;
}

const UNDERSTOOD_EXTENSIONS: ReadonlySet<string> = new Set([
  id_ce_basicConstraints,
  id_ce_keyUsage,
  id_ce_extKeyUsage,
  id_ce_subjectAltName,
  id_ce_nameConstraints,
  // RFC 5280 §6.1: with no policy required, these three cannot make a path fail. Policy
  // constraints can, and are not among them.
  id_ce_certificatePolicies,
  id_ce_policyMappings,
  id_ce_inhibitAnyPolicy,
]);

/** Throws whatever the parser throws. */
export function parseFields(der: Uint8Array): CertificateFields {
  const body = AsnConvert.parse(der, Certificate).tbsCertificate;
  const extensions = Array.from(body.extensions ?? []);
  if (new Set(extensions.map(({ extnID }) => extnID)).size < extensions.length) {
    throw new Error('an extension appears twice');
  }
  const keyIdentifier = findExtension(extensions, id_ce_subjectKeyIdentifier, SubjectKeyIdentifier);
  return {
    isVersion1: body.version === Version.v1,
    serialNumber: comparableSerialNumber(body.serialNumber),
    signatureAlgorithm: body.signature,
    subject: body.subject,
    issuer: body.issuer,
    notBefore: body.validity.notBefore.getTime(),
    notAfter: body.validity.notAfter.getTime(),
    alternativeNames: Array.from(
      findExtension(extensions, id_ce_subjectAltName, SubjectAlternativeName) ?? [],
    ),
    basicConstraints: findExtension(extensions, id_ce_basicConstraints, BasicConstraints),
    keyUsage: findExtension(extensions, id_ce_keyUsage, KeyUsage)?.toNumber(),
    extendedKeyUsage: findExtension(extensions, id_ce_extKeyUsage, ExtendedKeyUsage),
    nameConstraints: findExtension(extensions, id_ce_nameConstraints, NameConstraints),
    keyIdentifier: keyIdentifier && Buffer.from(keyIdentifier.buffer),
    unknownCriticalExtension: extensions.find(
      ({ critical, extnID }) => critical && !UNDERSTOOD_EXTENSIONS.has(extnID),
    )?.extnID,
  };
}

export function findExtension<Value>(
  extensions: readonly Extension[],
  id: string,
  type: new () => Value,
): Value | undefined {
  const extension = extensions.find(({ extnID }) => extnID === id);
  return extension && AsnConvert.parse(extension.extnValue, type);
}

export function comparableSerialNumber(serialNumber: ArrayBuffer): string {
  return Buffer.from(serialNumber)
    .toString('hex')
    .replace(/^(00)+(?=.)/, '');
}
