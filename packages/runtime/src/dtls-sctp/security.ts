import type { LocalCredentials } from '@sealane/dtls-sctp';
import { loadCredentials, Trust } from '@sealane/pki';
import type { SecurityOptions } from '../api/options.ts';
import { timeOfDate } from '../clock.ts';
import { SECURITY_RULES } from '../option-rules.ts';
import { platform } from '../platform.ts';
import { checkOptions } from '../validation.ts';

/** Our credentials and whom we trust, loaded and checked. Replaced as a whole, never changed. */
export class Security {
  readonly credentials: LocalCredentials;
  readonly notAfter: Date;
  readonly trust: Trust;
  readonly #options: SecurityOptions;

  constructor(options: SecurityOptions) {
    const { chain, pkcs8, notAfter } = loadCredentials(options);
    const key = platform.crypto.importSigningKey(pkcs8);
    this.credentials = { chain, key, validUntil: timeOfDate(notAfter) };
    this.notAfter = notAfter;
    this.trust = new Trust(options);
    this.#options = { ...options };
  }

  /** An option that is undefined stays as it is, so a check cannot be dropped by accident. */
  with(changes: Partial<SecurityOptions>): Security {
    checkOptions(changes, SECURITY_RULES);
    const given = Object.entries(changes).filter(([, value]) => value !== undefined);
    return new Security({ ...this.#options, ...Object.fromEntries(given) });
  }
}
