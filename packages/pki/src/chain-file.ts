import { KeyUsageFlags } from '@peculiar/asn1-x509';
import { type Certificate, readCertificates } from './certificate.ts';
import type { PemOrDer } from './input.ts';

/**
 * A file's certificates as a peer would send them: in DER, with the leaf first. The file may have
 * any order, and there is no key to tell the leaf by. So it is the first that issued none of the
 * others, and for choice one that signs neither certificates nor lists.
 */
export function readChain(input: PemOrDer): Uint8Array[] {
  const certificates = readCertificates('cert', input);
  const ends = certificates.filter(
    (issuer) => !certificates.some((other) => other !== issuer && other.isIssuedBy(issuer)),
  );
  const leaf = ends.find((end) => !belongsToAuthority(end)) ?? ends[0] ?? certificates[0];
  return [leaf, ...certificates.filter((other) => other !== leaf)].map(({ der }) => der);
}

function belongsToAuthority({ fields }: Certificate): boolean {
  const signsLists = ((fields.keyUsage ?? 0) & KeyUsageFlags.cRLSign) !== 0;
  return signsLists || fields.basicConstraints?.cA === true;
}
