import type { KeyObject } from 'node:crypto';
import { AsnParser } from '@peculiar/asn1-schema';
import {
  AuthorityKeyIdentifier,
  CertificateList,
  type Extension,
  IssuingDistributionPoint,
  id_ce_authorityKeyIdentifier,
  id_ce_issuingDistributionPoint,
  KeyUsageFlags,
} from '@peculiar/asn1-x509';
import { SealaneError } from '@sealane/wire';
import { fromBER, type Sequence } from 'asn1js';
import type { Certificate } from './certificate.ts';
import { comparableName, equalNames } from './distinguished-name.ts';
import { comparableSerialNumber, findExtension } from './fields.ts';
import { asList, inputError, isBlank, type PemOrDer, readBlocks } from './input.ts';
import {
  algorithmName,
  type SignatureScheme,
  signatureScheme,
  verifySignature,
} from './signature.ts';
import { formatTime } from './text.ts';

/** A complete CRL (RFC 5280 §5), signed by the CA whose certificates it lists. */
export class RevocationList {
  readonly thisUpdate: Date;
  readonly nextUpdate: Date;
  /** A CA may split its list by distribution point. Lists of one scope replace each other. */
  readonly scope: string;
  readonly #issuer: readonly string[];
  readonly #keyIdentifier: Buffer | undefined;
  readonly #serialNumbers: ReadonlySet<string>;
  readonly #scheme: SignatureScheme;
  readonly #signed: Uint8Array;
  readonly #signature: Uint8Array;
  #signer: KeyObject | undefined;

  constructor(list: CertificateList) {
    const body = list.tbsCertList;
    // RFC 5280 §5.1.2.5. Without it the parser would also lose the entries.
    if (!body.nextUpdate) throw inputError('crl', 'has no nextUpdate: have it issued with one');
    const extensions = body.crlExtensions ?? [];
    const entries = body.revokedCertificates ?? [];
    const point = findExtension(
      extensions,
      id_ce_issuingDistributionPoint,
      IssuingDistributionPoint,
    );
    if (point?.indirectCRL) throw inputError('crl', "is an indirect list: pass each CA's own");
    refuseCritical(extensions.filter(({ extnID }) => extnID !== id_ce_issuingDistributionPoint));
    for (const entry of entries) refuseCritical(entry.crlEntryExtensions ?? []);
    const scheme = signatureScheme(body.signature);
    if (!scheme) {
      throw inputError('crl', `is signed with ${algorithmName(body.signature)}: use SHA-256`);
    }
    const authority = findExtension(
      extensions,
      id_ce_authorityKeyIdentifier,
      AuthorityKeyIdentifier,
    );

    this.thisUpdate = body.thisUpdate.getTime();
    this.nextUpdate = body.nextUpdate.getTime();
    this.scope = JSON.stringify(point ?? null);
    this.#issuer = comparableName(body.issuer);
    this.#keyIdentifier = authority?.keyIdentifier && Buffer.from(authority.keyIdentifier.buffer);
    this.#serialNumbers = new Set(
      entries.map(({ userCertificate }) => comparableSerialNumber(userCertificate)),
    );
    this.#scheme = scheme;
    this.#signed = new Uint8Array(list.tbsCertListRaw as ArrayBuffer);
    this.#signature = new Uint8Array(list.signature);
  }

  namesAsIssuer(issuer: Certificate): boolean {
    return equalNames(this.#issuer, comparableName(issuer.fields.subject));
  }

  /** As when a CA has had two keys under one name. */
  isForAnotherKey(issuer: Certificate): boolean {
    const { keyIdentifier } = issuer.fields;
    return keyIdentifier !== undefined && this.#keyIdentifier?.equals(keyIdentifier) === false;
  }

  /** The key is remembered, so that a long list is not hashed at every handshake. */
  isSignedBy(issuer: Certificate): boolean {
    const key = issuer.publicKey;
    const signer = this.#signer;
    if (signer) return signer.asymmetricKeyType === key.asymmetricKeyType && signer.equals(key);
    if (!verifySignature(this.#scheme, key, this.#signed, this.#signature)) return false;
    this.#signer = key;
    return true;
  }

  revokes(certificate: Certificate): boolean {
    return this.#serialNumbers.has(certificate.fields.serialNumber);
  }

  isCurrent(at: Date): boolean {
    return this.thisUpdate <= at && at <= this.nextUpdate;
  }
}

export function readRevocationLists(
  inputs: PemOrDer | readonly PemOrDer[] | undefined,
): RevocationList[] {
  const blocks = asList(inputs).flatMap((input) => readBlocks('crl', input));
  try {
    return blocks.flatMap(({ bytes }) => parseLists(bytes));
  } catch (cause) {
    if (cause instanceof SealaneError) throw cause;
    throw inputError('crl', 'is damaged, or no revocation list: fetch it from the CA again', cause);
  }
}

/** Passes a certificate whose issuer has no list. Where it has one, any doubt is a refusal. */
export function checkRevocation(
  allLists: readonly RevocationList[],
  certificate: Certificate,
  issuer: Certificate,
  at: Date,
  required: boolean,
): void {
  const named = allLists.filter((list) => list.namesAsIssuer(issuer));
  const lists = named.filter((list) => list.isSignedBy(issuer));
  if (lists.length === 0) {
    if (named.every((list) => list.isForAnotherKey(issuer))) {
      if (required) throw unusable('ERR_CRL_MISSING', issuer, 'is missing: pass it with --crl');
      return;
    }
    throw unusable('ERR_CRL_INVALID', issuer, 'has a wrong signature: fetch it from the CA again');
  }
  if (!issuer.allowsKeyUsage(KeyUsageFlags.cRLSign)) {
    throw unusable('ERR_CRL_INVALID', issuer, 'is void: the CA needs the key usage cRLSign');
  }
  if (lists.some((list) => list.revokes(certificate))) {
    const message = `${certificate.label} has been revoked: its holder needs a new one`;
    throw new SealaneError('ERR_CERTIFICATE_REVOKED', message);
  }
  const stale = lists.find(
    ({ scope }) => !lists.some((list) => list.scope === scope && list.isCurrent(at)),
  );
  if (!stale) return;
  const problem =
    stale.nextUpdate < at
      ? `expired at ${formatTime(stale.nextUpdate)}: pass a fresh one with --crl`
      : `is not valid before ${formatTime(stale.thisUpdate)}: check the clocks`;
  throw unusable('ERR_CRL_STALE', issuer, problem);
}

function parseLists(bytes: Buffer): RevocationList[] {
  const lists: RevocationList[] = [];
  let rest = bytes;
  do {
    // The parser's default limits suit a stranger's input, and stop at a few thousand entries.
    const { offset, result } = fromBER(rest, { maxNodes: Infinity, maxContentLength: Infinity });
    if (offset <= 0) throw new Error(result.error);
    const list: CertificateList = AsnParser.fromASN(result, CertificateList);
    lists.push(new RevocationList(list));
    checkNothingSkipped(result as Sequence, list);
    rest = rest.subarray(offset);
  } while (!isBlank(rest));
  return lists;
}

/** The parser passes over an optional field that it cannot read, and the entries are one. */
function checkNothingSkipped(encoded: Sequence, list: CertificateList): void {
  const present = (encoded.valueBlock.value[0] as Sequence).valueBlock.value.filter(
    // Some CAs write an empty sequence where they should leave the entries out.
    (field) => field.lenBlock.length > 0,
  );
  const parsed = Object.values(list.tbsCertList).filter(
    (field) => field !== undefined && !(Array.isArray(field) && field.length === 0),
  );
  if (parsed.length !== present.length) throw new Error('a field of the list cannot be read');
}

/** RFC 5280 §5.2 and §5.3. This is also what turns away a delta CRL. */
function refuseCritical(extensions: readonly Extension[]): void {
  const extension = extensions.find(({ critical }) => critical);
  if (!extension) return;
  throw inputError(
    'crl',
    `has the unsupported critical extension ${extension.extnID}: pass a complete list, not a delta`,
  );
}

function unusable(code: string, issuer: Certificate, problem: string): SealaneError {
  return new SealaneError(code, `the revocation list of ${issuer.label} ${problem}`);
}
