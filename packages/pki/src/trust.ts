import { SealaneError } from '@sealane/wire';
import { Authorities } from './authorities.ts';
import { Certificate, readCertificates } from './certificate.ts';
import { checkServerName } from './host-names.ts';
import { type CertificateIdentity, canonicalIdentity, identityOf } from './identity.ts';
import { asList, type PemOrDer } from './input.ts';
import { checkPath, type Role } from './path-checks.ts';
import { checkPins, parsePin } from './pins.ts';
import type { RevocationList } from './revocation/list.ts';
import { readRevocationLists } from './revocation/read.ts';
import { escapeUnprintable, quote } from './text.ts';

export interface TrustOptions {
  /**
   * The CAs that may issue a peer's certificate. The system's are never used. Give this, `pins` or
   * both.
   */
  readonly ca?: PemOrDer | readonly PemOrDer[];
  /** Revocation lists of those CAs and of their intermediates. */
  readonly crl?: PemOrDer | readonly PemOrDer[];
  /** Refuses a peer unless `crl` has a current list for each certificate below the root. */
  readonly requireCrl?: boolean;
  /** SHA-256 of a peer's certificate or public key. With `ca` both must hold. */
  readonly pins?: readonly string[];
  /**
   * Runs after the other checks, on `(identity, chain)`, with the chain as the peer sent it. A throw
   * or `false` refuses.
   */
  verify?(
    identity: CertificateIdentity,
    chain: readonly Uint8Array[],
    // biome-ignore lint/suspicious/noConfusingVoidType: a hook that only throws returns nothing
  ): void | boolean | Promise<void | boolean>;
}

export interface Expectation {
  /** The peer's role, not ours. */
  readonly role: Role;
  /** A DNS name or an IP address. Required of a server, unless pins alone are trusted. */
  readonly servername?: string;
  readonly at?: Date;
}

export interface TrustedPeer {
  readonly identity: CertificateIdentity;
  /** What a rekey may not change. */
  readonly canonical: string;
  /** The earliest in the path. */
  readonly notAfter: Date;
}

const MAX_CHAIN_CERTIFICATES = 16;
const MAX_CHAIN_BYTES = 128 * 1024;

/** Decides whether a peer's chain is acceptable. It keeps no verdict: every call checks anew. */
export class Trust {
  readonly #authorities: Authorities | undefined;
  readonly #revocationLists: readonly RevocationList[];
  readonly #requireCrl: boolean;
  readonly #pins: ReadonlySet<string>;
  readonly #verify: TrustOptions['verify'];

  constructor(options: TrustOptions) {
    const certificates = readCertificates('ca', options.ca);
    this.#authorities = certificates.length > 0 ? new Authorities(certificates) : undefined;
    this.#revocationLists = readRevocationLists(options.crl);
    this.#pins = new Set(asList(options.pins).map(parsePin));
    this.#verify = options.verify;
    this.#requireCrl = options.requireCrl ?? false;
    if (this.#requireCrl && this.#revocationLists.length === 0) {
      throw new SealaneError(
        'ERR_CRL_MISSING',
        'requireCrl is set, but there is no revocation list: pass one for each CA with --crl',
      );
    }
    if (this.#authorities) return;
    if (this.#revocationLists.length > 0) {
      throw new SealaneError('ERR_TRUST_MISSING', 'crl needs the CA that signed it: pass --ca');
    }
    if (this.#pins.size === 0) {
      throw new SealaneError('ERR_TRUST_MISSING', 'no peer would be trusted: pass --ca or --pin');
    }
  }

  /** Takes DER, leaf first. Rejects with a SealaneError that names the cause. */
  async validate(chain: readonly Uint8Array[], expect: Expectation): Promise<TrustedPeer> {
    const { role, servername, at = new Date() } = expect;
    const [leaf, ...presented] = parseChain(chain);
    if (this.#pins.size > 0) checkPins(this.#pins, leaf);

    const policy = { role, at, lists: this.#revocationLists, requireCrl: this.#requireCrl };
    const path = this.#authorities?.findPath(leaf, presented, policy) ?? [leaf];
    if (!this.#authorities) checkPath(path, role, at);
    const identity = identityOf(leaf);
    // A pin alone names the peer itself. A server with no name to match matches none.
    if (this.#authorities && (role === 'server' || servername !== undefined)) {
      checkServerName(identity, servername ?? '');
    }
    const canonical = canonicalIdentity(leaf);
    const notAfter = new Date(Math.min(...path.map(({ fields }) => fields.notAfter.getTime())));
    await this.#askApplication(identity, chain);
    return { identity, canonical, notAfter };
  }

  async #askApplication(
    identity: CertificateIdentity,
    chain: readonly Uint8Array[],
  ): Promise<void> {
    const refusal = (): string => `the verify hook refused ${quote(identity.name)}`;
    let verdict: unknown;
    try {
      verdict = await this.#verify?.(identity, chain);
    } catch (cause) {
      const reason = escapeUnprintable(cause instanceof Error ? cause.message : String(cause));
      throw new SealaneError('ERR_CERTIFICATE_REFUSED', `${refusal()}: ${reason}`, { cause });
    }
    if (verdict !== undefined && !verdict) {
      throw new SealaneError('ERR_CERTIFICATE_REFUSED', refusal());
    }
  }
}

function parseChain(chain: readonly Uint8Array[]): Certificate[] {
  if (chain.length === 0) throw invalidChain('no certificate: it needs --cert and --key');
  const length = chain.reduce((total, der) => total + der.length, 0);
  if (chain.length > MAX_CHAIN_CERTIFICATES || length > MAX_CHAIN_BYTES) {
    throw invalidChain(
      `${chain.length} certificates in ${length} bytes: the limits are ` +
        `${MAX_CHAIN_CERTIFICATES} and ${MAX_CHAIN_BYTES}`,
    );
  }
  return chain.map((der) => {
    const certificate = Certificate.parse(der);
    if (certificate?.der.length !== der.length) throw invalidChain('a malformed certificate');
    return certificate;
  });
}

function invalidChain(what: string): SealaneError {
  return new SealaneError('ERR_CERTIFICATE_INVALID', `the peer sent ${what}`);
}
