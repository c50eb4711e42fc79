import { equalBytes, NEVER, type Route, type SealaneError } from '@sealane/wire';
import { ErrorCode } from '../stun/format.ts';
import type { StunMessage } from '../stun/reader.ts';
import {
  CONSENT_LIFETIME,
  consentExpired,
  consentWithdrawn,
  type IceAgent,
  type RouteClaims,
} from './agent.ts';
import { INITIAL_RTO } from './checklist.ts';
import type { Checks } from './checks.ts';
import { nextCheckAfter, OutstandingChecks } from './consent.ts';

/** A route that has passed an authenticated check. */
interface Path {
  readonly route: Route;
  /** By a check of the peer's, or by its answer to one of ours. */
  consentedAt: number;
  /** By a check or by an authentic record. */
  heardAt: number;
  nominatedAt: number;
  /** The transaction of our own check on it, while that is unanswered. */
  challenge: Uint8Array | undefined;
  challengedAt: number;
  /** The bytes that may still be sent on it, or PROVEN. */
  credit: number;
}

const MAX_PATHS = 8;

/** RFC 9147 §5.1: an address that may be forged gets at most three times what came from it. */
const AMPLIFICATION = 3;

/** RFC 8842 §5.3 requires a ClientHello besides, and one with a post-quantum share is this large. */
const HELLO_CREDIT = 1600;

/** The credit of a path on which the peer has shown that it receives. */
const PROVEN = Number.POSITIVE_INFINITY;

/** Longer than the gap between a peer's consent checks, which is 6 s at most (RFC 7675 §5.1). */
const CHECK_SILENCE = 6500;

/** Longer than packets are reordered, so that a straggler does not take us back to an old path. */
const RECORD_SILENCE = 1000;

/**
 * ICE-lite (RFC 8445 §7.3.2): answers the peer's checks, and learns its address from them.
 *
 * The first route to pass a check is used at once, since Chromium nominates only later. We move
 * to another when it is nominated or the old one falls silent. Anyone can copy a check, and the peer
 * can send even its records in another's name, so moving also takes proof that the peer receives
 * there: its answer to a check of our own. The first route is proven by the DTLS handshake.
 *
 * The peer's own checks stand for its consent. Some peers, such as pion 3, send none while data
 * flows, so once they stop we ask for consent as a full agent would (RFC 7675 §5.1).
 */
export class LiteAgent implements IceAgent {
  readonly checks: Checks;
  failure: SealaneError | undefined;
  readonly #claims: RouteClaims;
  readonly #sendsHello: boolean;
  #paths: Path[] = [];
  #selected: Path | undefined;
  /** Only those on the selected path. */
  #consentChecks: OutstandingChecks | undefined;
  #nextConsentCheckAt = 0;

  constructor(checks: Checks, claims: RouteClaims, sendsHello: boolean) {
    this.#sendsHello = sendsHello;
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
    else if (this.#consentChecks?.has(message.transactionId))
      this.#handleConsent(message, route, now);
    else if (message.class === 'success') this.#handleResponse(message, route, now);
  }

  accepts(route: Route): boolean {
    return this.#find(route) !== undefined;
  }

  countHandshake(route: Route, length: number): void {
    const path = this.#find(route);
    if (path !== undefined) path.credit += AMPLIFICATION * length;
  }

  permitHandshake(length: number, now: number): boolean {
    const path = this.#selected;
    if (path === undefined) return false;
    if (length > path.credit) {
      this.#challenge(path, now);
      return false;
    }
    path.credit -= length;
    return true;
  }

  handleAuthenticRecord(route: Route, now: number): void {
    const path = this.#find(route);
    if (path === undefined) return;
    path.heardAt = now;
    if (this.#isPreferred(path, now, RECORD_SILENCE)) this.#challenge(path, now);
    else if (path === this.#selected && path.credit !== PROVEN) this.#prove(path, now);
  }

  isUsing(route: Route, now: number): boolean {
    return route.key === this.#selected?.route.key && now - this.#selected.heardAt < CHECK_SILENCE;
  }

  handleTimeout(now: number): void {
    const path = this.#selected;
    if (path === undefined || now < this.nextDeadline()) return;
    if (now >= path.consentedAt + CONSENT_LIFETIME) this.failure = consentExpired();
    else this.#askForConsent(path, now);
  }

  nextDeadline(): number {
    if (this.#selected === undefined) return NEVER;
    const { consentedAt } = this.#selected;
    const checkAt = Math.max(consentedAt + CHECK_SILENCE, this.#nextConsentCheckAt);
    return Math.min(checkAt, consentedAt + CONSENT_LIFETIME);
  }

  close(): void {
    for (const path of this.#paths) this.#claims.release(path.route);
    this.#paths = [];
  }

  #handleCheck(check: StunMessage, route: Route, now: number): void {
    if (!this.checks.admit(check, route)) return;
    const known = this.#find(route);
    if (!this.#claims.claim(route, now, known?.credit === PROVEN)) return;
    this.checks.answer(check, route);
    const path = known ?? this.#add(route);
    // The answer, which is never longer than the check, has taken one share.
    path.credit += (AMPLIFICATION - 1) * check.length;
    path.consentedAt = now;
    path.heardAt = now;
    if (check.useCandidate) path.nominatedAt = now;
    if (this.#selected === undefined) {
      this.#selected = path;
      if (this.#sendsHello) path.credit += HELLO_CREDIT;
    } else if (this.#isPreferred(path, now, CHECK_SILENCE)) {
      this.#challenge(path, now);
    }
  }

  #askForConsent(path: Path, now: number): void {
    const transactionId = this.checks.newTransactionId();
    this.#consentChecks ??= new OutstandingChecks();
    this.#consentChecks.add(transactionId);
    this.#nextConsentCheckAt = nextCheckAfter(transactionId, now);
    path.credit -= this.checks.send(path.route, transactionId, false, path.credit);
  }

  #handleConsent(response: StunMessage, route: Route, now: number): void {
    const path = this.#selected;
    if (path?.route.key !== route.key || !this.checks.isAuthenticResponse(response)) return;
    if (response.class === 'success') {
      this.#consentChecks?.delete(response.transactionId);
      path.consentedAt = now;
      path.heardAt = now;
      this.#prove(path, now);
    } else if (response.errorCode === ErrorCode.forbidden) {
      this.failure = consentWithdrawn();
    }
  }

  #challenge(path: Path, now: number): void {
    if (path.challenge !== undefined && now < path.challengedAt + INITIAL_RTO) return;
    path.challenge ??= this.checks.newTransactionId();
    path.challengedAt = now;
    path.credit -= this.checks.send(path.route, path.challenge, false, path.credit);
  }

  #prove(path: Path, now: number): void {
    path.credit = PROVEN;
    this.#claims.claim(path.route, now, true);
  }

  #handleResponse(response: StunMessage, route: Route, now: number): void {
    const path = this.#find(route);
    if (path?.challenge === undefined || !equalBytes(path.challenge, response.transactionId))
      return;
    if (!this.checks.isAuthenticResponse(response)) return;
    // A late answer on the path that we leave must not take us back.
    if (this.#selected !== undefined) this.#selected.challenge = undefined;
    path.challenge = undefined;
    path.consentedAt = now;
    path.heardAt = now;
    if (path !== this.#selected) this.#consentChecks = undefined;
    this.#selected = path;
    this.#prove(path, now);
  }

  #isPreferred(path: Path, now: number, silence: number): boolean {
    const selected = this.#selected;
    if (selected === undefined || path === selected) return false;
    // A path that the peer has not checked for this long is one that it has left.
    if (now + CHECK_SILENCE > path.consentedAt + CONSENT_LIFETIME) return false;
    return path.nominatedAt > selected.nominatedAt || now - selected.heardAt > silence;
  }

  #find(route: Route): Path | undefined {
    if (route.key === this.#selected?.route.key) return this.#selected;
    for (const path of this.#paths) if (path.route.key === route.key) return path;
    return undefined;
  }

  #add(route: Route): Path {
    if (this.#paths.length === MAX_PATHS) this.#dropStalest();
    const path = {
      route,
      consentedAt: 0,
      heardAt: 0,
      nominatedAt: -NEVER,
      challenge: undefined,
      challengedAt: 0,
      credit: 0,
    };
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
