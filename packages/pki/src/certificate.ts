import { type KeyObject, X509Certificate } from 'node:crypto';
import type { KeyUsageFlags } from '@peculiar/asn1-x509';
import { SealaneError } from '@sealane/wire';
import { comparableName, equalNames, nameKey } from './distinguished-name.ts';
import { findExtension } from './extensions.ts';
import { type CertificateFields, parseFields } from './fields.ts';
import { asList, inputError, isBlank, type PemOrDer, readBlocks } from './input.ts';
import { quote } from './text.ts';

/** From a trust anchor down to the certificate in question. */
export type Path = readonly Certificate[];

/**
 * OpenSSL reads a certificate first, and checks its signature. `fields` needs the slower parser in
 * JavaScript, so validation asks for it only once a trusted key or a pin has vouched for the bytes.
 */
export class Certificate {
  readonly der: Buffer;
  /** On one line, as OpenSSL escapes it. */
  readonly subject: string;
  readonly issuer: string;
  readonly x509: X509Certificate;
  #fields: CertificateFields | SealaneError | undefined;
  #isSelfIssued: boolean | undefined;
  #subjectKey: string | undefined;
  #issuerKey: string | undefined;
  /** The search for a path meets the same link many times. */
  readonly #signatureVerdicts = new WeakMap<Certificate, boolean>();
  /** By extension id. One certificate can be in many paths, and parsing is slow. */
  readonly #parsedExtensions = new Map<string, { value: unknown } | { error: SealaneError }>();

  /** Reads the certificate that `bytes` begin with, if they do. */
  static parse(bytes: Uint8Array): Certificate | undefined {
    try {
      const certificate = new Certificate(new X509Certificate(bytes));
      // Node looks for PEM first, even inside DER, and could so read another certificate.
      const { der } = certificate;
      return der.equals(bytes.subarray(0, der.length)) ? certificate : undefined;
    } catch {
      return undefined;
    }
  }

  private constructor(x509: X509Certificate) {
    this.x509 = x509;
    this.der = x509.raw;
    this.subject = oneLine(x509.subject);
    this.issuer = oneLine(x509.issuer);
  }

  /** How errors speak of it. */
  get label(): string {
    return `certificate ${quote(this.subject || (this.x509.subjectAltName ?? ''))}`;
  }

  get publicKey(): KeyObject {
    try {
      return this.x509.publicKey;
    } catch (cause) {
      throw this.#malformed('has a key that cannot be read', cause);
    }
  }

  get fields(): CertificateFields {
    try {
      this.#fields ??= parseFields(this.der);
    } catch (cause) {
      this.#fields = this.#malformed('is malformed', cause);
    }
    if (this.#fields instanceof SealaneError) throw this.#fields;
    return this.#fields;
  }

  get isSelfIssued(): boolean {
    const { subject, issuer } = this.fields;
    this.#isSelfIssued ??= equalNames(comparableName(subject), comparableName(issuer));
    return this.#isSelfIssued;
  }

  /** Version 1 has no extensions with which a root could say that it is one. */
  get isVersion1Root(): boolean {
    return this.fields.isVersion1 && this.isSelfIssued;
  }

  /** The subject in the form that revocation lists are matched by. */
  get subjectKey(): string {
    this.#subjectKey ??= nameKey(this.fields.subject);
    return this.#subjectKey;
  }

  get issuerKey(): string {
    this.#issuerKey ??= nameKey(this.fields.issuer);
    return this.#issuerKey;
  }

  extension<Value>(id: string, type: new () => Value): Value | undefined {
    const { extensions } = this.fields;
    let parsed = this.#parsedExtensions.get(id);
    try {
      parsed ??= { value: findExtension(extensions, id, type) };
    } catch (cause) {
      parsed = { error: this.#malformed(`has the malformed extension ${id}`, cause) };
    }
    this.#parsedExtensions.set(id, parsed);
    if ('error' in parsed) throw parsed.error;
    return parsed.value as Value | undefined;
  }

  isCritical(extensionId: string): boolean {
    return this.fields.extensions.some(
      ({ extnID, critical }) => critical && extnID === extensionId,
    );
  }

  allowsKeyUsage(usage: KeyUsageFlags): boolean {
    const { keyUsage } = this.fields;
    return keyUsage === undefined || (keyUsage & usage) !== 0;
  }

  /** By name alone. OpenSSL's test also matches names that differ in case or spacing. */
  namesAsIssuer(issuer: Certificate): boolean {
    return this.issuer === issuer.subject || this.x509.checkIssued(issuer.x509);
  }

  isSignedBy(issuer: Certificate): boolean {
    const verdict = this.#signatureVerdicts.get(issuer) ?? this.x509.verify(issuer.publicKey);
    this.#signatureVerdicts.set(issuer, verdict);
    return verdict;
  }

  isIssuedBy(issuer: Certificate): boolean {
    return this.namesAsIssuer(issuer) && this.isSignedBy(issuer);
  }

  equals(other: Certificate): boolean {
    return this.der.equals(other.der);
  }

  #malformed(problem: string, cause: unknown): SealaneError {
    const message = `${this.label} ${problem}: have it issued again`;
    return new SealaneError('ERR_CERTIFICATE_INVALID', message, { cause });
  }
}

/** Every certificate in an option's files, each once. */
export function readCertificates(
  option: 'cert' | 'ca',
  inputs: PemOrDer | readonly PemOrDer[] | undefined,
): Certificate[] {
  const certificates: Certificate[] = [];
  for (const block of asList(inputs).flatMap((input) => readBlocks(option, input))) {
    let rest = block.bytes;
    do {
      const certificate = Certificate.parse(rest);
      if (!certificate) throw inputError(option, block.label ? DAMAGED_PEM : UNKNOWN_DER);
      certificates.push(certificate);
      rest = rest.subarray(certificate.der.length);
    } while (!isBlank(rest));
  }
  return withoutRepeats(certificates);
}

export function withoutRepeats(certificates: readonly Certificate[]): Certificate[] {
  return certificates.filter(
    (certificate, index) => certificates.findIndex((other) => other.equals(certificate)) === index,
  );
}

const DAMAGED_PEM = 'holds a damaged certificate: copy it again';
const UNKNOWN_DER =
  'is DER, but no certificate: is it swapped with the key, or cut short? ' +
  'Convert a .p12 or .pfx file with `openssl pkcs12`, a .p7b file with `openssl pkcs7`';

/** Node gives undefined for an empty name. */
function oneLine(name: string | undefined): string {
  return name?.replaceAll('\n', ', ') ?? '';
}
