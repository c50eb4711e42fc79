import { AsnConvert } from '@peculiar/asn1-schema';
import {
  CRLDistributionPoints,
  type DistributionPointName,
  GeneralName,
  IssueAlternativeName,
  type IssuingDistributionPoint,
  id_ce_cRLDistributionPoints,
  id_ce_issuerAltName,
  Name,
  type Reason,
} from '@peculiar/asn1-x509';
import type { Certificate } from '../certificate.ts';
import { nameKey } from '../distinguished-name.ts';
import { quote } from '../text.ts';

/** RFC 5280 §6.3.2 (a): the bits of `ReasonFlags`, but for the first, which is unused. */
export const ALL_REASONS = 0x1fe;

/** A place where the status of a certificate is published (§4.2.1.13). Names are as `nameKey`'s. */
export interface DistributionPoint {
  readonly names: readonly string[];
  readonly reasons: number;
  /** Who issues the lists there. */
  readonly listIssuers: readonly string[];
  /** Whether the certificate names that issuer apart from its own. */
  readonly isIndirect: boolean;
}

/** The points that a certificate names, and the one that the end of §6.3.3 assumes of its issuer. */
export function distributionPointsOf(certificate: Certificate): DistributionPoint[] {
  const { issuer } = certificate.fields;
  const stated = certificate.extension(id_ce_cRLDistributionPoints, CRLDistributionPoints) ?? [];
  const points = Array.from(stated, ({ distributionPoint, reasons, cRLIssuer }) => {
    const issuers = cRLIssuer?.flatMap(({ directoryName }) =>
      directoryName ? [directoryName] : [],
    ) ?? [issuer];
    const names = distributionPoint
      ? issuers.flatMap((listIssuer) => fullNames(distributionPoint, listIssuer))
      : (cRLIssuer ?? []);
    return {
      names: names.map(generalNameKey),
      reasons: reasonsOf(reasons),
      listIssuers: issuers.map(nameKey),
      isIndirect: cRLIssuer !== undefined,
    };
  });
  const aliases = certificate.extension(id_ce_issuerAltName, IssueAlternativeName) ?? [];
  const assumed = {
    names: [nameKey(issuer), ...Array.from(aliases, generalNameKey)],
    reasons: ALL_REASONS,
    listIssuers: [nameKey(issuer)],
    isIndirect: false,
  };
  return [...points, assumed];
}

/** Which certificates a list speaks for, and for which reasons of revocation (§5.2.5). */
export class Scope {
  readonly #issuer: string;
  readonly #point: IssuingDistributionPoint;
  readonly #names: readonly GeneralName[] | undefined;
  readonly #nameKeys: readonly string[] | undefined;

  constructor(issuer: Name, point: IssuingDistributionPoint) {
    this.#issuer = nameKey(issuer);
    this.#point = point;
    this.#names = point.distributionPoint && fullNames(point.distributionPoint, issuer);
    this.#nameKeys = this.#names?.map(generalNameKey);
  }

  get isIndirect(): boolean {
    return this.#point.indirectCRL;
  }

  /** §6.3.3 (b) and (d). Zero for a certificate outside the scope. */
  reasonsFor(certificate: Certificate, points: readonly DistributionPoint[]): number {
    if (this.#excludedKind(certificate)) return 0;
    const reasons = points
      .filter((point) => this.#isPublishedAt(point))
      .reduce((union, point) => union | point.reasons, 0);
    return reasons & reasonsOf(this.#point.onlySomeReasons);
  }

  /** Why the list does not settle the certificate's status, to follow "the list" in an error. */
  shortfall(certificate: Certificate, points: readonly DistributionPoint[]): string {
    const kind = this.#excludedKind(certificate);
    if (kind) return `is only for ${kind}`;
    if (points.some((point) => this.#isPublishedAt(point))) {
      return 'is only for some reasons of revocation';
    }
    if (!points.some((point) => this.#isIssuedFor(point))) return 'is not marked as indirect';
    const uri = this.#names?.find((name) => name.uniformResourceIdentifier);
    const shown = uri ? `, ${quote(uri.uniformResourceIdentifier as string)}` : '';
    return `is for another distribution point${shown}`;
  }

  #excludedKind(certificate: Certificate): string | undefined {
    const isAuthority = certificate.fields.basicConstraints?.cA === true;
    if (this.#point.onlyContainsUserCerts && isAuthority) return 'end entities';
    if (this.#point.onlyContainsCACerts && !isAuthority) return 'CAs';
    return this.#point.onlyContainsAttributeCerts ? 'attribute certificates' : undefined;
  }

  #isIssuedFor(point: DistributionPoint): boolean {
    return point.listIssuers.includes(this.#issuer) && (this.isIndirect || !point.isIndirect);
  }

  #isPublishedAt(point: DistributionPoint): boolean {
    if (!this.#isIssuedFor(point)) return false;
    return this.#nameKeys?.some((name) => point.names.includes(name)) ?? true;
  }
}

function fullNames(name: DistributionPointName, listIssuer: Name): GeneralName[] {
  const { fullName = [], nameRelativeToCRLIssuer: relative } = name;
  if (!relative) return fullName;
  return [new GeneralName({ directoryName: new Name([...listIssuer, relative]) })];
}

/** §5.2.5 has the certificate and the list encode a point's name alike. */
function generalNameKey(name: GeneralName): string {
  if (name.directoryName) return nameKey(name.directoryName);
  if (name.uniformResourceIdentifier) return `uri:${name.uniformResourceIdentifier}`;
  return `der:${Buffer.from(AsnConvert.serialize(name)).toString('hex')}`;
}

function reasonsOf(reasons: Reason | undefined): number {
  return reasons ? reasons.toNumber() & ALL_REASONS : ALL_REASONS;
}
