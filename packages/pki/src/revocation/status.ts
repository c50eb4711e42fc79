import { id_ce_cRLDistributionPoints, KeyUsageFlags } from '@peculiar/asn1-x509';
import { SealaneError } from '@sealane/wire';
import type { Certificate, Path } from '../certificate.ts';
import { formatTime, quote } from '../text.ts';
import type { RevocationList } from './list.ts';
import { ALL_REASONS, type DistributionPoint, distributionPointsOf } from './scope.ts';

/** Signers of lists have paths with lists of their own, and a peer's chain can add to them. */
const MAX_SIGNER_PATHS = 128;

export interface RevocationPolicy {
  readonly lists: readonly RevocationList[];
  readonly requireCrl: boolean;
  readonly at: Date;
}

/** The paths to the certificates of that subject, checked in all but revocation. */
type SignerSearch = (subjectKey: string) => readonly Path[];

/** A certificate that may have signed a list, and the anchor of its path. */
interface Signer {
  readonly certificate: Certificate;
  readonly anchor: Certificate;
}

interface Context {
  readonly anchor: Certificate;
  /**
   * The signers whose status is being checked further up the stack. They are taken for good
   * meanwhile, since after a rollover a key's certificate is often on a list that the key signs.
   */
  readonly assumed: readonly Signer[];
}

/**
 * RFC 5280 §6.3, for one peer's chain. It is stricter than the RFC in one way: an entry in any
 * given list refuses its certificate, whatever the list's scope, age or signer.
 */
export class RevocationCheck {
  readonly #policy: RevocationPolicy;
  readonly #pathsToSigners: SignerSearch;
  #signerPaths = 0;

  constructor(policy: RevocationPolicy, pathsToSigners: SignerSearch) {
    this.#policy = policy;
    this.#pathsToSigners = pathsToSigners;
  }

  /** For a path that has passed every other check. */
  check(path: Path): void {
    this.#checkPath(path, signersIn(path.slice(0, -1)));
  }

  #checkPath(path: Path, assumed: readonly Signer[]): void {
    const context = { anchor: path[0], assumed };
    // An anchor needs no list, but a list that names it is not passed over.
    for (const certificate of path) this.#checkNotListed(certificate, context);
    for (const certificate of path.slice(1)) this.#checkCovered(certificate, context);
  }

  #checkNotListed(certificate: Certificate, context: Context): void {
    let doubt: SealaneError | undefined;
    for (const list of this.#policy.lists) {
      const entry = list.entryFor(certificate);
      if (entry === undefined || entry === 'released') continue;
      const signer = this.#findSigner(list, context);
      if (typeof signer === 'string') {
        doubt ??= invalid(list, `revokes ${certificate.label}, but ${signer}`);
      } else if (entry === 'revoked') {
        throw revoked(certificate, 'has been revoked: its holder needs a new one');
      } else if (!this.#isReleased(certificate, list, signer)) {
        throw revoked(certificate, 'has been revoked for now: ask its CA to lift the hold');
      }
    }
    if (doubt) throw doubt;
  }

  /** §6.3.3 (i) and (k). */
  #isReleased(certificate: Certificate, holding: RevocationList, signer: Signer): boolean {
    return this.#policy.lists.some(
      (delta) =>
        delta.isDelta &&
        delta.follows(holding) &&
        delta.isCurrent(this.#policy.at) &&
        delta.entryFor(certificate) === 'released' &&
        delta.isSignedBy(signer.certificate),
    );
  }

  /** A certificate's absence from a list means something only if the list would have named it. */
  #checkCovered(certificate: Certificate, context: Context): void {
    const { lists, requireCrl } = this.#policy;
    const isRequired = requireCrl || certificate.isCritical(id_ce_cRLDistributionPoints);
    if (lists.length === 0 && !isRequired) return;
    const points = distributionPointsOf(certificate);
    const candidates = lists
      .filter((list) => !list.isDelta)
      .filter(({ issuer }) => points.some(({ listIssuers }) => listIssuers.includes(issuer)))
      .sort((left, right) => right.thisUpdate.getTime() - left.thisUpdate.getTime());

    let covered = 0;
    let failure: SealaneError | undefined;
    for (const list of candidates) {
      const reasons = list.scope.reasonsFor(certificate, points);
      if ((reasons & ~covered) === 0) continue;
      const fault = this.#findFault(list, context);
      if (fault) failure ??= fault;
      else covered |= reasons;
    }
    if (covered === ALL_REASONS) return;

    // A CA that has no list is not checked. A namesake's list under another anchor is not its own.
    const own = candidates.find((list) => !this.#isOfAnotherAnchor(list, context));
    if (own) throw failure ?? outOfScope(certificate, own, points);
    if (isRequired) throw failure ?? missing(certificate, requireCrl);
  }

  /** §6.3.3 (a) and (f) to (h): why a complete list, with its newest delta, cannot be relied on. */
  #findFault(list: RevocationList, context: Context): SealaneError | undefined {
    const signer = this.#findSigner(list, context);
    if (typeof signer === 'string') return invalid(list, signer);
    if (signer.anchor !== context.anchor) {
      const problem = 'is signed under another root of that name: pass the list under this one too';
      return new SealaneError('ERR_CRL_MISSING', `${describe(list)} ${problem}`);
    }
    const { lists, at } = this.#policy;
    const latest = lists
      .filter((delta) => delta.buildsOn(list) && delta.thisUpdate <= at)
      .reduce((newest, delta) => (delta.follows(newest) ? delta : newest), list);
    if (!latest.isSignedBy(signer.certificate)) {
      return invalid(latest, 'has a wrong signature: fetch it from the CA again');
    }
    return latest.isCurrent(at) ? undefined : stale(latest, at);
  }

  #isOfAnotherAnchor(list: RevocationList, context: Context): boolean {
    const signer = this.#findSigner(list, context);
    return typeof signer !== 'string' && signer.anchor !== context.anchor;
  }

  /** §6.3.3 (f) and (g). Prefers the context's anchor. Without a signer, it gives the reason. */
  #findSigner(list: RevocationList, { anchor, assumed }: Context): Signer | string {
    let problem =
      'has a wrong signature, or that of a key which leads to no trusted CA: fetch it again, ' +
      "or pass its signer's certificate with --ca";
    const hasSigned = (certificate: Certificate): boolean => {
      if (!list.isSignedBy(certificate)) return false;
      if (maySignLists(certificate)) return true;
      problem = 'is void: its signer needs the key usage cRLSign';
      return false;
    };

    for (const isSameAnchor of [true, false]) {
      const known = assumed.find(
        (signer) => (signer.anchor === anchor) === isSameAnchor && hasSigned(signer.certificate),
      );
      if (known) return known;
      for (const path of this.#pathsToSigners(list.issuer)) {
        const certificate = path[path.length - 1];
        if ((path[0] === anchor) !== isSameAnchor || !hasSigned(certificate)) continue;
        if (++this.#signerPaths > MAX_SIGNER_PATHS) {
          return 'has a signer with too many paths to check: use fewer certificates';
        }
        try {
          this.#checkPath(path, [...assumed, ...signersIn(path)]);
          return { certificate, anchor: path[0] };
        } catch (error) {
          if (!(error instanceof SealaneError)) throw error;
          problem = `has a signer that is refused: ${error.message}`;
        }
      }
    }
    return problem;
  }
}

function signersIn(path: Path): Signer[] {
  return path.map((certificate) => ({ certificate, anchor: path[0] }));
}

/** A certificate that states no key usage may sign lists only if it is a CA's. */
function maySignLists(certificate: Certificate): boolean {
  const { keyUsage, basicConstraints } = certificate.fields;
  if (keyUsage !== undefined) return certificate.allowsKeyUsage(KeyUsageFlags.cRLSign);
  return basicConstraints?.cA === true || certificate.isVersion1Root;
}

function revoked(certificate: Certificate, problem: string): SealaneError {
  return new SealaneError('ERR_CERTIFICATE_REVOKED', `${certificate.label} ${problem}`);
}

function describe(list: RevocationList): string {
  return `the ${list.isDelta ? 'delta ' : ''}revocation list of ${list.issuerLabel}`;
}

function invalid(list: RevocationList, problem: string): SealaneError {
  return new SealaneError('ERR_CRL_INVALID', `${describe(list)} ${problem}`);
}

function stale(list: RevocationList, at: Date): SealaneError {
  const problem =
    list.nextUpdate < at
      ? `expired at ${formatTime(list.nextUpdate)}: pass a fresh one with --crl`
      : `is not valid before ${formatTime(list.thisUpdate)}: check the clocks`;
  return new SealaneError('ERR_CRL_STALE', `${describe(list)} ${problem}`);
}

function outOfScope(
  certificate: Certificate,
  list: RevocationList,
  points: readonly DistributionPoint[],
): SealaneError {
  return new SealaneError(
    'ERR_CRL_MISSING',
    `${describe(list)} ${list.scope.shortfall(certificate, points)}: pass a list that covers ` +
      `${certificate.label} with --crl`,
  );
}

function missing(certificate: Certificate, requireCrl: boolean): SealaneError {
  const demand = requireCrl ? '--require-crl' : 'its critical cRLDistributionPoints';
  return new SealaneError(
    'ERR_CRL_MISSING',
    `no revocation list covers ${certificate.label}, as ${demand} demands: pass the list for ` +
      `${quote(certificate.issuer)} with --crl`,
  );
}
