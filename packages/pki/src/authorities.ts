import { SealaneError } from '@sealane/wire';
import { type Certificate, withoutRepeats } from './certificate.ts';
import { checkPath, type PathPolicy } from './path-checks.ts';
import { quote } from './text.ts';

/** How many intermediates are tried in all. Certificates that name each other make endless paths. */
const MAX_SEARCH_STEPS = 32;

/** The certificates of the `ca` option, and the search for a path from a peer up to one. */
export class Authorities {
  readonly #anchors: readonly Certificate[];
  readonly #intermediates: readonly Certificate[];

  /** One whose issuer is given too is no anchor, so that the issuer's CRL and constraints bind it. */
  constructor(certificates: readonly Certificate[]) {
    const hasIssuer = (certificate: Certificate): boolean =>
      certificates.some((issuer) => isIssuedBy(certificate, issuer));
    this.#anchors = certificates.filter(
      (certificate) => isIssuedBy(certificate, certificate) || !hasIssuer(certificate),
    );
    this.#intermediates = certificates.filter((other) => !this.#anchors.includes(other));
  }

  /** The first path that passes every check, anchor first. */
  findPath(
    leaf: Certificate,
    presented: readonly Certificate[],
    policy: PathPolicy,
  ): readonly Certificate[] {
    const failures: SealaneError[] = [];
    for (const path of this.#pathsByName(leaf, presented)) {
      try {
        checkPath(path, policy);
        return path;
      } catch (error) {
        if (!(error instanceof SealaneError)) throw error;
        failures.push(error);
      }
    }
    // A path whose signatures hold says more than one that only had the right names.
    const telling = failures.find(({ code }) => code !== 'ERR_CERTIFICATE_UNTRUSTED');
    throw telling ?? failures[0] ?? unknownIssuer(leaf);
  }

  /** Shortest first. */
  *#pathsByName(leaf: Certificate, presented: readonly Certificate[]): Generator<Certificate[]> {
    if (this.#anchors.some((anchor) => anchor.equals(leaf))) yield [leaf];
    const intermediates = withoutRepeats([...this.#intermediates, ...presented]).filter(
      (certificate) => ![leaf, ...this.#anchors].some((known) => known.equals(certificate)),
    );
    const unfinished = [[leaf]];
    for (const path of unfinished) {
      const [top] = path;
      for (const anchor of this.#anchors) {
        if (!anchor.equals(top) && top.namesAsIssuer(anchor)) yield [anchor, ...path];
      }
      for (const issuer of intermediates) {
        if (unfinished.length > MAX_SEARCH_STEPS) break;
        if (!path.includes(issuer) && top.namesAsIssuer(issuer)) unfinished.push([issuer, ...path]);
      }
    }
  }
}

function isIssuedBy(certificate: Certificate, issuer: Certificate): boolean {
  return certificate.namesAsIssuer(issuer) && certificate.isSignedBy(issuer);
}

function unknownIssuer(leaf: Certificate): SealaneError {
  return new SealaneError(
    'ERR_CERTIFICATE_UNTRUSTED',
    leaf.subject === leaf.issuer
      ? `${leaf.label} is self-signed and not trusted: pass it with --ca, or use --pin`
      : `${leaf.label} is issued by ${quote(leaf.issuer)}, which leads to no trusted CA: ` +
          'pass that CA with --ca, or have the peer send its intermediates',
  );
}
