import { createHash } from 'node:crypto';
import { AsnConvert } from '@peculiar/asn1-schema';
import type { GeneralName } from '@peculiar/asn1-x509';
import type { Certificate } from './certificate.ts';
import { attributeValues, COMMON_NAME, comparableName } from './distinguished-name.ts';
import { normalizeAddress } from './host-names.ts';
import { escapeUnprintable, lowerAscii, printable } from './text.ts';

/** Who a certificate is for. Control characters are escaped, so every field is safe to print. */
export interface CertificateIdentity {
  /** The first DNS name, else the common name, IP address, URI, email, subject or fingerprint. */
  readonly name: string;
  /** Such as `O=Example, CN=a.example`. */
  readonly subject: string;
  /** In lower case. */
  readonly dnsNames: readonly string[];
  readonly ipAddresses: readonly string[];
  /** The certificate's SHA-256, as `AB:CD:…`. */
  readonly fingerprint: string;
  readonly notAfter: Date;
}

export function identityOf(certificate: Certificate): CertificateIdentity {
  const { alternativeNames, notAfter } = certificate.fields;
  const dnsNames = alternativeNames
    .flatMap(({ dNSName }) => dNSName || [])
    .map((name) => printable(lowerAscii(name)));
  const ipAddresses = alternativeNames.flatMap(
    ({ iPAddress }) => normalizeAddress(iPAddress ?? '') ?? [],
  );
  const subject = escapeUnprintable(certificate.subject);
  const fingerprint = certificate.x509.fingerprint256;
  const fallback = [
    attributeValues(certificate.fields.subject, COMMON_NAME).at(-1),
    ipAddresses[0],
    ...alternativeNames.map((name) => name.uniformResourceIdentifier),
    ...alternativeNames.map((name) => name.rfc822Name),
  ].find(Boolean);
  const name = dnsNames[0] ?? (fallback ? printable(fallback) : subject || fingerprint);
  return { name, subject, dnsNames, ipAddresses, fingerprint, notAfter: new Date(notAfter) };
}

/**
 * What a rekey may not change: the subject and the set of alternative names. The issuer is left
 * out, so that an association outlives its CA. A certificate with no name at all is its key.
 */
export function canonicalIdentity(certificate: Certificate): string {
  const subject = comparableName(certificate.fields.subject);
  const names = [...new Set(certificate.fields.alternativeNames.map(comparableAlternative))].sort();
  const material =
    subject.length + names.length > 0
      ? JSON.stringify([subject, names])
      : certificate.publicKey.export({ type: 'spki', format: 'der' });
  return createHash('sha256').update(material).digest('base64url');
}

function comparableAlternative(name: GeneralName): string {
  if (name.dNSName !== undefined) return `dns:${lowerAscii(name.dNSName)}`;
  if (name.iPAddress !== undefined) return `ip:${name.iPAddress}`;
  return `der:${Buffer.from(AsnConvert.serialize(name)).toString('hex')}`;
}
