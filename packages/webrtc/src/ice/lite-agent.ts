import { equalBytes, NEVER, type Route, type SealaneError } from '@sealane/wire';
import type { StunMessage } from '../stun/reader.ts';
import { CONSENT_LIFETIME, consentExpired, type IceAgent, type RouteClaims } from './agent.ts';
import type { Checks } from './checks.ts';

/** A route that has passed an authenticated check. */
interface Path {
  readonly route: Route;
  checkedAt: number;
  /** By a check or by an authentic record. */
  heardAt: number;
  nominatedAt: number;
  /** The transaction of our own check on it, while that is unanswered. */
  challenge: Uint8Array | undefined;
}

const MAX_PATHS = 8;

/** Longer than the gap between a peer's consent checks, which is 6 s at most (RFC 7675 §5.1). */
const CHECK_SILENCE = 6500;

/** Longer than packets are reordered, so that a straggler does not take us back to an old path. */
const RECORD_SILENCE = 1000;

/**
 * ICE-lite (RFC 8445 §7.3.2): answers the peer's checks, and learns its address from them.
 *
 * The first route to pass a check is used at once, since Chromium nominates only later. We move
 * to another when it is nominated or the old one falls silent. A check can be copied and sent from
 * anywhere, so moving also takes proof that the peer is there now: a new DTLS record from that
 * route, or its answer to a check of our own.
 */
export class LiteAgent implements IceAgent {
  readonly checks: Checks;
  failure: SealaneError | undefined;
  readonly #claims: RouteClaims;
  #paths: Path[] = [];
  #selected: Path | undefined;

  constructor(checks: Checks, claims: RouteClaims) {
    this.checks = checks;
    this.#claims = claims;
  }

  get route(): Route | undefined {
    return this.#selected?.route;
  }

  explainNoRoute(): string {
    return this.checks.refused > 0
      ? "the peer's ICE checks were refused: it may have been given another answer than ours"
      : 'no ICE check arrived: UDP may be blocked, the announced address may be wrong, or the peer never applied the answer';
  }

  handleMessage(message: StunMessage, route: Route, now: number): void {
    if (message.class === 'request') this.#handleCheck(message, route, now);
    else if (message.class === 'success') this.#handleResponse(message, route, now);
  }

  accepts(route: Route): boolean {
    return this.#find(route) !== undefined;
  }

  handleAuthenticRecord(route: Route, now: number): void {
    const path = this.#find(route);
    if (path === undefined) return;
    path.heardAt = now;
    if (this.#isPreferred(path, now, RECORD_SILENCE)) this.#selected = path;
  }

  isUsing(route: Route, now: number): boolean {
    return route.key === this.#selected?.route.key && now - this.#selected.heardAt < CHECK_SILENCE;
  }

  handleTimeout(now: number): void {
    if (now >= this.nextDeadline()) this.failure = consentExpired();
  }

  /** A lite agent sends no consent checks, so the peer's own stand for its consent. */
  nextDeadline(): number {
    return this.#selected === undefined ? NEVER : this.#selected.checkedAt + CONSENT_LIFETIME;
  }

  close(): void {
    for (const path of this.#paths) this.#claims.release(path.route);
    this.#paths = [];
  }

  #handleCheck(check: StunMessage, route: Route, now: number): void {
    if (!this.checks.admit(check, route) || !this.#claims.claim(route, now)) return;
    this.checks.answer(check, route);
    const path = this.#find(route) ?? this.#add(route);
    path.checkedAt = now;
    path.heardAt = now;
    if (check.useCandidate) path.nominatedAt = now;
    this.#selected ??= path;
    if (this.#isPreferred(path, now, CHECK_SILENCE)) {
      path.challenge = this.checks.newTransactionId();
      this.checks.send(route, path.challenge, false);
    }
  }

  #handleResponse(response: StunMessage, route: Route, now: number): void {
    const path = this.#find(route);
    if (path?.challenge === undefined || !equalBytes(path.challenge, response.transactionId))
      return;
    if (!this.checks.isAuthenticResponse(response)) return;
    path.challenge = undefined;
    path.heardAt = now;
    this.#selected = path;
  }

  #isPreferred(path: Path, now: number, silence: number): boolean {
    const selected = this.#selected;
    if (selected === undefined || path === selected) return false;
    // Its consent must last until the peer's next check.
    if (now + CHECK_SILENCE > path.checkedAt + CONSENT_LIFETIME) return false;
    return path.nominatedAt > selected.nominatedAt || now - selected.heardAt > silence;
  }

  #find(route: Route): Path | undefined {
    if (route.key === this.#selected?.route.key) return this.#selected;
    for (const path of this.#paths) if (path.route.key === route.key) return path;
    return undefined;
  }

  #add(route: Route): Path {
    if (this.#paths.length === MAX_PATHS) this.#dropStalest();
    const path = { route, checkedAt: 0, heardAt: 0, nominatedAt: -NEVER, challenge: undefined };
    this.#paths.push(path);
    return path;
  }

  #dropStalest(): void {
    const stalest = this.#paths
      .filter((path) => path !== this.#selected)
      .reduce((oldest, path) => (path.heardAt < oldest.heardAt ? path : oldest));
    this.#paths = this.#paths.filter((path) => path !== stalest);
    this.#claims.release(stalest.route);
  }
}
