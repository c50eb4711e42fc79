import { equalBytes, type Route } from '@sealane/wire';
import { CONSENT_LIFETIME } from './agent.ts';
import { INITIAL_RTO } from './checklist.ts';
import type { Checks } from './checks.ts';

/** RFC 7675 §5.1: from 4 to 6 seconds apart. */
const MIN_INTERVAL = 4000;
const INTERVAL_SPREAD = 2000;

/** Waking costs more than a check, so a process with many sessions sends theirs on a common tick. */
const TICK = 50;

/** A response may be to an earlier check than the last. This many cover a consent's lifetime. */
const MAX_OUTSTANDING = 8;

/** The consent checks that await a response. Each is sent once, in a transaction of its own. */
export class OutstandingChecks {
  #transactionIds: Uint8Array[] = [];

  get count(): number {
    return this.#transactionIds.length;
  }

  add(transactionId: Uint8Array): void {
    this.#transactionIds = [...this.#transactionIds, transactionId].slice(-MAX_OUTSTANDING);
  }

  has(transactionId: Uint8Array): boolean {
    return this.#transactionIds.some((id) => equalBytes(id, transactionId));
  }

  delete(transactionId: Uint8Array): void {
    this.#transactionIds = this.#transactionIds.filter((id) => !equalBytes(id, transactionId));
  }
}

/**
 * Nominates the chosen route (RFC 8445 §8.1.1) and keeps the peer's consent on it (RFC 7675).
 * Every check repeats the nomination, so a lite peer follows us when a NAT changes our address.
 */
export class Consent {
  readonly route: Route;
  readonly #checks: Checks;
  readonly #outstanding = new OutstandingChecks();
  #nominated = false;
  #confirmedAt: number;
  #nextCheckAt: number;

  constructor(checks: Checks, route: Route, now: number) {
    this.route = route;
    this.#checks = checks;
    this.#confirmedAt = now;
    this.#nextCheckAt = now;
  }

  hasExpired(now: number): boolean {
    return now >= this.#confirmedAt + CONSENT_LIFETIME;
  }

  awaits(transactionId: Uint8Array, route: Route): boolean {
    return route.key === this.route.key && this.#outstanding.has(transactionId);
  }

  confirm(transactionId: Uint8Array, now: number): void {
    this.#outstanding.delete(transactionId);
    this.#confirmedAt = now;
    if (!this.#nominated) this.#nextCheckAt = nextCheckAfter(transactionId, now);
    this.#nominated = true;
  }

  handleTimeout(now: number): void {
    if (now < this.#nextCheckAt) return;
    const transactionId = this.#checks.newTransactionId();
    this.#outstanding.add(transactionId);
    this.#checks.send(this.route, transactionId, true);
    const untilRetry = INITIAL_RTO * this.#outstanding.count;
    this.#nextCheckAt = this.#nominated ? nextCheckAfter(transactionId, now) : now + untilRetry;
  }

  nextDeadline(): number {
    return Math.min(this.#nextCheckAt, this.#confirmedAt + CONSENT_LIFETIME);
  }
}

/** The id is random, so it serves to keep peers' checks out of step too. */
export function nextCheckAfter(transactionId: Uint8Array, now: number): number {
  const interval = MIN_INTERVAL + ((INTERVAL_SPREAD - TICK) * transactionId[0]) / 256;
  return Math.ceil((now + interval) / TICK) * TICK;
}
