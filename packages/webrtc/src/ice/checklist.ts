import { equalBytes, NEVER, type Route } from '@sealane/wire';
import type { Checks } from './checks.ts';

/** RFC 8445 §14.2: Ta, the least time between two checks. */
const PACING = 50;

/** §14.3. It stops doubling early, so that a path that opens late is found in seconds. */
export const INITIAL_RTO = 500;
const MAX_RTO = 2000;

/** RFC 8489 §6.2.1: Rc. */
const MAX_TRANSMISSIONS = 7;

interface Pair {
  readonly route: Route;
  transactionId: Uint8Array;
  transmissions: number;
  dueAt: number;
}

/**
 * The first checks of a controlling agent (RFC 8445 §6.1.4): paced, best route first. A silent
 * route is asked in one transaction after another, until the connection's own deadline.
 */
export class Checklist {
  readonly #checks: Checks;
  #pairs: Pair[];
  #nextSlot: number;

  constructor(checks: Checks, routes: readonly Route[], now: number) {
    this.#checks = checks;
    this.#nextSlot = now;
    this.#pairs = routes.map((route) => ({
      route,
      transactionId: checks.newTransactionId(),
      transmissions: 0,
      dueAt: now,
    }));
  }

  get hasFailed(): boolean {
    return this.#pairs.length === 0;
  }

  /** §7.2.5.2.1: a response must come from where its request went. */
  awaits(transactionId: Uint8Array, route: Route): boolean {
    return this.#pairs.some(
      (pair) => pair.route.key === route.key && equalBytes(pair.transactionId, transactionId),
    );
  }

  fail(route: Route): void {
    this.#pairs = this.#pairs.filter((pair) => pair.route.key !== route.key);
  }

  handleTimeout(now: number): void {
    if (now < this.nextDeadline()) return;
    const earliest = this.#earliestDue();
    const pair = this.#pairs.find(({ dueAt }) => dueAt === earliest);
    if (pair === undefined) return;
    if (pair.transmissions === MAX_TRANSMISSIONS) {
      pair.transactionId = this.#checks.newTransactionId();
      pair.transmissions = 0;
    }
    this.#checks.send(pair.route, pair.transactionId, false);
    pair.dueAt = now + Math.min(INITIAL_RTO * 2 ** pair.transmissions, MAX_RTO);
    pair.transmissions++;
    this.#nextSlot = now + PACING;
  }

  nextDeadline(): number {
    return Math.max(this.#nextSlot, this.#earliestDue());
  }

  #earliestDue(): number {
    return this.#pairs.reduce((earliest, pair) => Math.min(earliest, pair.dueAt), NEVER);
  }
}
