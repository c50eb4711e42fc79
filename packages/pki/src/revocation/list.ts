import {
  BaseCRLNumber,
  CertificateIssuer,
  type CertificateList,
  CRLNumber,
  CRLReason,
  CRLReasons,
  type Extension,
  IssuingDistributionPoint,
  id_ce_authorityKeyIdentifier,
  id_ce_certificateIssuer,
  id_ce_cRLNumber,
  id_ce_cRLReasons,
  id_ce_deltaCRLIndicator,
  id_ce_issuingDistributionPoint,
  type RevokedCertificate,
} from '@peculiar/asn1-x509';
import type { SealaneError } from '@sealane/wire';
import type { Certificate } from '../certificate.ts';
import { describeName, nameKey } from '../distinguished-name.ts';
import {
  checkNoRepeats,
  findExtension,
  findRestriction,
  findUnknownCritical,
  integerOf,
} from '../extensions.ts';
import { inputError } from '../input.ts';
import {
  algorithmName,
  type SignatureScheme,
  signatureScheme,
  verifySignature,
} from '../signature.ts';
import { quote } from '../text.ts';
import { Scope } from './scope.ts';

/** What a list says of a certificate. `released` takes back a hold. */
export type Entry = 'revoked' | 'held' | 'released';

const LIST_EXTENSIONS: ReadonlySet<string> = new Set([
  id_ce_authorityKeyIdentifier,
  id_ce_cRLNumber,
  id_ce_deltaCRLIndicator,
  id_ce_issuingDistributionPoint,
]);
const ENTRY_EXTENSIONS: ReadonlySet<string> = new Set([id_ce_cRLReasons, id_ce_certificateIssuer]);
const MAX_REMEMBERED_SIGNERS = 16;

/** One CRL (RFC 5280 §5), complete or a delta. Nothing here says that it can be trusted. */
export class RevocationList {
  /** As `nameKey` gives it. */
  readonly issuer: string;
  /** Quoted, for errors. */
  readonly issuerLabel: string;
  readonly thisUpdate: Date;
  readonly nextUpdate: Date;
  readonly scope: Scope;
  readonly #number: bigint | undefined;
  /** Of a delta: the oldest complete list that it brings up to date. */
  readonly #baseNumber: bigint | undefined;
  /** §6.3.3 (c): lists of one issuer, scope and key are numbered in one series. */
  readonly #series: string;
  /** By the certificate's issuer, and then by its serial number in hex. */
  readonly #entries = new Map<string, Map<string, Entry>>();
  readonly #scheme: SignatureScheme;
  readonly #signed: Uint8Array;
  readonly #signature: Uint8Array;
  readonly #verdictsBySigner = new Map<string, boolean>();

  constructor(list: CertificateList) {
    const body = list.tbsCertList;
    this.issuer = nameKey(body.issuer);
    this.issuerLabel = quote(describeName(body.issuer));
    // §5.1.2.5. Without it the parser would also lose the entries.
    if (!body.nextUpdate) throw this.inputError('has no nextUpdate: have it issued with one');
    this.thisUpdate = body.thisUpdate.getTime();
    this.nextUpdate = body.nextUpdate.getTime();

    const scheme = signatureScheme(body.signature);
    if (!scheme) {
      throw this.inputError(
        `is signed with ${algorithmName(body.signature)}, which is not accepted: use SHA-256 with RSA or ECDSA`,
      );
    }
    this.#scheme = scheme;
    this.#signed = new Uint8Array(list.tbsCertListRaw as ArrayBuffer);
    this.#signature = new Uint8Array(list.signature);

    const extensions = body.crlExtensions ?? [];
    this.#checkExtensions(extensions, LIST_EXTENSIONS);
    const point = findRestriction(
      extensions,
      id_ce_issuingDistributionPoint,
      IssuingDistributionPoint,
    );
    this.scope = new Scope(body.issuer, point ?? new IssuingDistributionPoint());
    const number = findExtension(extensions, id_ce_cRLNumber, CRLNumber);
    const base = findExtension(extensions, id_ce_deltaCRLIndicator, BaseCRLNumber);
    this.#number = number && BigInt(number.value);
    this.#baseNumber = base && BigInt(base.value);
    const encoded = (id: string): string => {
      const value = extensions.find(({ extnID }) => extnID === id)?.extnValue;
      return value ? Buffer.from(value.buffer).toString('hex') : '';
    };
    this.#series = [
      this.issuer,
      encoded(id_ce_issuingDistributionPoint),
      encoded(id_ce_authorityKeyIdentifier),
    ].join();
    this.#addEntries(body.revokedCertificates ?? []);
  }

  get isDelta(): boolean {
    return this.#baseNumber !== undefined;
  }

  isCurrent(at: Date): boolean {
    return this.thisUpdate <= at && at <= this.nextUpdate;
  }

  /** Whether this is a later list of the same series. */
  follows(other: RevocationList): boolean {
    if (this.#number === undefined || other.#number === undefined) return false;
    return this.#series === other.#series && this.#number > other.#number;
  }

  /** §5.2.4 (a) to (c): whether this is a delta, and `complete` holds all that it leaves out. */
  buildsOn(complete: RevocationList): boolean {
    if (this.#number === undefined || this.#baseNumber === undefined) return false;
    if (complete.isDelta || complete.#number === undefined) return false;
    return this.#series === complete.#series && complete.#number >= this.#baseNumber;
  }

  entryFor({ fields, issuerKey }: Certificate): Entry | undefined {
    return this.#entries.get(issuerKey)?.get(fields.serialNumber.toString(16));
  }

  /** The verdict is remembered, so that a long list is not hashed at every handshake. */
  isSignedBy(signer: Certificate): boolean {
    if (signer.subjectKey !== this.issuer) return false;
    const { fingerprint256 } = signer.x509;
    let verdict = this.#verdictsBySigner.get(fingerprint256);
    if (verdict === undefined) {
      verdict = verifySignature(this.#scheme, signer.publicKey, this.#signed, this.#signature);
      if (this.#verdictsBySigner.size >= MAX_REMEMBERED_SIGNERS) this.#verdictsBySigner.clear();
      this.#verdictsBySigner.set(fingerprint256, verdict);
    }
    return verdict;
  }

  inputError(problem: string): SealaneError {
    return inputError('crl', `of ${this.issuerLabel} ${problem}`);
  }

  #addEntries(entries: readonly RevokedCertificate[]): void {
    // §5.3.3: an entry that names an issuer does so for those after it too.
    let issuers = [this.issuer];
    for (const { userCertificate, crlEntryExtensions: extensions = [] } of entries) {
      this.#checkExtensions(extensions, ENTRY_EXTENSIONS);
      const named = findExtension(extensions, id_ce_certificateIssuer, CertificateIssuer);
      if (named) issuers = this.#issuersOfEntry(named);
      const serialNumber = integerOf(userCertificate).toString(16);
      const entry = entryOf(findExtension(extensions, id_ce_cRLReasons, CRLReason)?.reason);
      for (const issuer of issuers) {
        const ofIssuer = this.#entries.get(issuer) ?? new Map<string, Entry>();
        this.#entries.set(issuer, ofIssuer);
        // A second entry for one certificate must not undo the first.
        const disagrees = (ofIssuer.get(serialNumber) ?? entry) !== entry;
        ofIssuer.set(serialNumber, disagrees ? 'revoked' : entry);
      }
    }
  }

  #issuersOfEntry(names: CertificateIssuer): string[] {
    if (!this.scope.isIndirect) {
      throw this.inputError('names the issuers of its entries: have it marked as indirectCRL');
    }
    const issuers = Array.from(names).flatMap(({ directoryName }) =>
      directoryName ? [nameKey(directoryName)] : [],
    );
    if (issuers.length > 0) return issuers;
    throw this.inputError("has an entry without its issuer's name: have it issued again");
  }

  /** §5.2 and §5.3: a list with a critical extension that we do not know says nothing to us. */
  #checkExtensions(extensions: readonly Extension[], understood: ReadonlySet<string>): void {
    checkNoRepeats(extensions);
    const unknown = findUnknownCritical(extensions, understood);
    if (unknown === undefined) return;
    throw this.inputError(
      `has the unsupported critical extension ${unknown}: have it issued without it`,
    );
  }
}

function entryOf(reason: CRLReasons | undefined): Entry {
  if (reason === CRLReasons.certificateHold) return 'held';
  return reason === CRLReasons.removeFromCRL ? 'released' : 'revoked';
}
