import type { CertificateIdentity } from '@sealane/runtime';
import type { CertificateRule } from '../options.ts';

export function fitsRule(certificate: CertificateIdentity, rule: CertificateRule): boolean {
  const { name, fingerprint } = rule;
  if (name !== undefined && !hasName(certificate, name)) return false;
  return fingerprint === undefined || digitsOf(fingerprint) === digitsOf(certificate.fingerprint);
}

/** A wildcard in the certificate is plain text here: only one in `pattern` stands for others. */
export function hasName({ name, dnsNames }: CertificateIdentity, pattern: string): boolean {
  if (pattern === '*' || pattern === name) return true;
  const wanted = pattern.toLowerCase();
  return dnsNames.some((dnsName) => [dnsName, dnsName.replace(/^[^.]+\./, '*.')].includes(wanted));
}

function digitsOf(fingerprint: string): string {
  return fingerprint.replaceAll(':', '').toUpperCase();
}
