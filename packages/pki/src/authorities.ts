import { SealaneError } from '@sealane/wire';
import { type Certificate, type Path, withoutRepeats } from './certificate.ts';
import { checkPath, type Role } from './path-checks.ts';
import { RevocationCheck, type RevocationPolicy } from './revocation/status.ts';
import { quote } from './text.ts';

/** How many intermediates are tried in all. Certificates that name each other make endless paths. */
const MAX_SEARCH_STEPS = 32;

export interface PathPolicy extends RevocationPolicy {
  readonly role: Role;
}

/** The certificates of the `ca` option, and the search for a path from a peer up to one. */
export class Authorities {
  readonly #anchors: readonly Certificate[];
  readonly #intermediates: readonly Certificate[];

  /** One whose issuer is given too is no anchor, so that the issuer's CRL and constraints bind it. */
  constructor(certificates: readonly Certificate[]) {
    const hasIssuer = (certificate: Certificate): boolean =>
      certificates.some((issuer) => certificate.isIssuedBy(issuer));
    this.#anchors = certificates.filter(
      (certificate) => certificate.isIssuedBy(certificate) || !hasIssuer(certificate),
    );
    this.#intermediates = certificates.filter((other) => !this.#anchors.includes(other));
  }

  /** The first path that passes every check. */
  findPath(leaf: Certificate, presented: readonly Certificate[], policy: PathPolicy): Path {
    const signers = new Map<string, Path[]>();
    const revocation = new RevocationCheck(policy, (name) => {
      const paths = signers.get(name) ?? this.#pathsToSigners(name, presented, policy.at);
      signers.set(name, paths);
      return paths;
    });
    const failures: SealaneError[] = [];
    let revocationFailure: SealaneError | undefined;
    for (const path of this.#pathsByName(leaf, presented)) {
      const failure = failureOf(() => checkPath(path, policy.role, policy.at));
      if (failure) {
        failures.push(failure);
        continue;
      }
      const status = failureOf(() => revocation.check(path));
      if (!status) return path;
      revocationFailure ??= status;
    }
    // The path that came furthest says most: one whose signatures hold, before one that only had
    // the right names.
    const telling = failures.find(({ code }) => code !== 'ERR_CERTIFICATE_UNTRUSTED');
    throw revocationFailure ?? telling ?? failures[0] ?? unknownIssuer(leaf);
  }

  /** RFC 5280 §6.3.3 (f): the paths to those who may sign lists under a name, revoked or not. */
  #pathsToSigners(subjectKey: string, presented: readonly Certificate[], at: Date): Path[] {
    const isNamed = (signer: Certificate): boolean =>
      !failureOf(() => signer.fields) && signer.subjectKey === subjectKey;
    const configured = [...this.#anchors, ...this.#intermediates].filter(isNamed);
    // The name in a peer's certificate is read only after its path has vouched for the bytes.
    return withoutRepeats([...configured, ...presented]).flatMap((signer) =>
      [...this.#pathsByName(signer, presented)].filter(
        (path) => !failureOf(() => checkPath(path, 'lists', at)) && isNamed(signer),
      ),
    );
  }

  /** Shortest first. */
  *#pathsByName(leaf: Certificate, presented: readonly Certificate[]): Generator<Certificate[]> {
    const itself = this.#anchors.find((anchor) => anchor.equals(leaf));
    if (itself) yield [itself];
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

/** A SealaneError is a refusal. Anything else is our own fault, and is thrown on. */
function failureOf(check: () => unknown): SealaneError | undefined {
  try {
    check();
    return undefined;
  } catch (error) {
    if (error instanceof SealaneError) return error;
    throw error;
  }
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
