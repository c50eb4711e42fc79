import { NEVER, SealaneError } from '@sealane/wire';
import type { RekeyOptions } from '../options.ts';
import { MAX_RECORD_SPAN } from '../send/record-ledger.ts';

const HOUR = 3_600_000;
const DEFAULT_BYTES = 100e9;

/** A chunk recorded under a key could be replayed once its TSN comes near again. */
const MAX_TSNS = 2 ** 32 - 2 ** 26;

/** The first rekey for an expiring certificate comes this early; each further one, half as early. */
const EXPIRY_LEAD = 300_000;
const MIN_EXPIRY_LEAD = 1000;

const FIRST_RETRY_DELAY = 1000;
const MAX_RETRY_DELAY = 60_000;

/** What the newest connection has spent. */
export interface KeyUsage {
  readonly bytesProtected: number;
  readonly recordsLeft: number;
  readonly ledger: { readonly count: number; readonly abandonedRun: number };
}

/** Decides when a new connection is due, and when it is too late for one (draft §9.1). */
export class RekeySchedule {
  readonly #interval: number;
  readonly #bytes: number;
  readonly #timeout: number;
  #dueAt = NEVER;
  /** Runs from the moment that a rekey became due. */
  #giveUpAt = NEVER;
  #validUntil = NEVER;
  #retryAt = NEVER;
  #retryDelay = FIRST_RETRY_DELAY;
  #tsnsAtStart = 0;
  /** After a refusal, what the keys have spent would ask again without end. */
  #usageCounts = true;
  /** A handshake already under way does not answer a request: it may have the old certificate. */
  #request: 'none' | 'waiting' | 'being-served' = 'none';

  constructor(options: RekeyOptions = {}) {
    this.#interval = options.interval ?? HOUR;
    this.#bytes = options.bytes ?? DEFAULT_BYTES;
    this.#timeout = options.timeout ?? HOUR;
  }

  get requested(): boolean {
    return this.#request !== 'none';
  }

  request(): void {
    this.#request = 'waiting';
  }

  handshakeStarted(): void {
    if (this.requested) this.#request = 'being-served';
  }

  handshakeFailed(now: number): void {
    this.#retryAt = now + this.#retryDelay;
    this.#retryDelay = Math.min(this.#retryDelay * 2, MAX_RETRY_DELAY);
  }

  /** Starts the time limit, if no trigger of ours has. */
  expectHandshake(now: number): void {
    this.#giveUpAt = Math.min(this.#giveUpAt, now + this.#timeout);
    this.#dueAt = NEVER;
  }

  /** The keys stay until one of their hard limits. The next try is an interval away. */
  handshakeRefused(now: number): void {
    this.#dueAt = now + this.#interval;
    this.#giveUpAt = NEVER;
    this.#request = 'none';
    this.#usageCounts = false;
  }

  handshakeCompleted(validUntil: number, tsnsSent: number, now: number): void {
    const lead = Math.min(EXPIRY_LEAD, (validUntil - now) / 2);
    this.#dueAt = Math.min(
      now + this.#interval,
      lead < MIN_EXPIRY_LEAD ? NEVER : validUntil - lead,
    );
    this.#giveUpAt = NEVER;
    this.#validUntil = validUntil;
    this.#retryAt = NEVER;
    this.#retryDelay = FIRST_RETRY_DELAY;
    this.#tsnsAtStart = tsnsSent;
    this.#usageCounts = true;
    if (this.#request === 'being-served') this.#request = 'none';
  }

  /** Whether to start a handshake now. */
  isDue(usage: KeyUsage, tsnsSent: number, now: number): boolean {
    if (now >= this.#retryAt) this.#retryAt = NEVER;
    if (this.#giveUpAt === NEVER && this.#isTriggered(usage, tsnsSent, now)) {
      this.#dueAt = NEVER;
      this.#giveUpAt = now + this.#timeout;
    }
    return this.#giveUpAt !== NEVER && this.#retryAt === NEVER;
  }

  /** The limit that forbids going on with this connection, if one is reached. */
  limitReached(usage: KeyUsage, tsnsSent: number, now: number): SealaneError | undefined {
    if (now >= this.#validUntil) {
      return new SealaneError(
        'ERR_DTLS_SCTP_CERTIFICATE_EXPIRED',
        'a certificate of this association expired before a rekey replaced it',
      );
    }
    if (usage.recordsLeft <= 0 || tsnsSent - this.#tsnsAtStart >= MAX_TSNS) {
      return new SealaneError(
        'ERR_DTLS_SCTP_KEY_LIMIT',
        'the keys reached their limit before a rekey replaced them',
      );
    }
    if (now >= this.#giveUpAt) {
      return new SealaneError(
        'ERR_DTLS_SCTP_REKEY_TIMEOUT',
        `a rekey did not finish within ${this.#timeout} ms of being due`,
      );
    }
    return undefined;
  }

  nextDeadline(): number {
    return Math.min(this.#dueAt, this.#giveUpAt, this.#validUntil, this.#retryAt);
  }

  #isTriggered(usage: KeyUsage, tsnsSent: number, now: number): boolean {
    if (this.requested || now >= this.#dueAt) return true;
    if (!this.#usageCounts) return false;
    return (
      usage.bytesProtected >= this.#bytes ||
      // Each hard limit triggers at half, which leaves the other half for the rekey.
      usage.ledger.count >= usage.recordsLeft ||
      usage.ledger.abandonedRun >= MAX_RECORD_SPAN / 2 ||
      tsnsSent - this.#tsnsAtStart >= MAX_TSNS / 2
    );
  }
}
