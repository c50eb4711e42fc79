import { type Route, SealaneError } from '@sealane/wire';
import { ErrorCode } from '../stun/format.ts';
import type { StunMessage } from '../stun/reader.ts';
import { consentExpired, consentWithdrawn, type IceAgent, type RouteClaims } from './agent.ts';
import { Checklist } from './checklist.ts';
import type { Checks } from './checks.ts';
import { Consent } from './consent.ts';

/**
 * The agent of a client that can reach the other side's candidates. It gathers none of its own:
 * it checks those of the answer, and nominates the first that responds.
 */
export class ControllingAgent implements IceAgent {
  readonly checks: Checks;
  failure: SealaneError | undefined;
  readonly #claims: RouteClaims;
  readonly #routes: readonly Route[];
  #phase: Checklist | Consent;
  #lastErrorCode: number | undefined;

  constructor(checks: Checks, claims: RouteClaims, routes: readonly Route[], now: number) {
    this.checks = checks;
    this.#claims = claims;
    this.#routes = routes.filter((route) => claims.claim(route, now));
    this.#phase = new Checklist(checks, this.#routes, now);
    this.handleTimeout(now);
  }

  get route(): Route | undefined {
    return this.#phase instanceof Consent ? this.#phase.route : undefined;
  }

  explainNoRoute(): string {
    if (this.#routes.length === 0) {
      return 'this socket already has a session with that address: use a socket for each';
    }
    const addresses = this.#routes.map(describe).join(', ');
    return this.#lastErrorCode === undefined
      ? `no reply to ICE checks from ${addresses}: UDP may be blocked on the way, or the other side announces the wrong address`
      : `ICE checks to ${addresses} were refused with STUN error ${this.#lastErrorCode}: the address may lead to another server, or the answer has expired`;
  }

  handleMessage(message: StunMessage, route: Route, now: number): void {
    if (message.class === 'request') {
      if (this.checks.admit(message, route)) this.checks.answer(message, route);
      return;
    }
    if (!this.#phase.awaits(message.transactionId, route)) return;
    // A 401 cannot be authenticated (RFC 8489 §9.1.3). It ends nothing, but explains a failure.
    this.#lastErrorCode = message.errorCode;
    if (!this.checks.isAuthenticResponse(message)) return;
    if (message.class === 'success') this.#handleSuccess(message, route, now);
    else this.#handleError(message, route);
    this.handleTimeout(now);
  }

  accepts(route: Route): boolean {
    return route.key === this.route?.key;
  }

  countHandshake(): void {}

  /** The route has answered a check of ours. */
  permitHandshake(): boolean {
    return true;
  }

  /** Only responses to our checks renew consent, and the nominated route never changes. */
  handleAuthenticRecord(): void {}

  isUsing(route: Route): boolean {
    return this.#phase instanceof Checklist || this.accepts(route);
  }

  handleTimeout(now: number): void {
    const phase = this.#phase;
    phase.handleTimeout(now);
    if (phase instanceof Consent) {
      if (phase.hasExpired(now)) this.failure = consentExpired();
    } else if (phase.hasFailed) {
      this.failure = new SealaneError('ERR_ICE_FAILED', this.explainNoRoute());
    }
  }

  nextDeadline(): number {
    return this.#phase.nextDeadline();
  }

  close(): void {
    for (const route of this.#routes) this.#claims.release(route);
  }

  #handleSuccess(response: StunMessage, route: Route, now: number): void {
    this.#claims.claim(route, now, true);
    if (this.#phase instanceof Consent) this.#phase.confirm(response.transactionId, now);
    else this.#phase = new Consent(this.checks, route, now);
  }

  #handleError(response: StunMessage, route: Route): void {
    if (this.#phase instanceof Checklist) {
      this.#phase.fail(route);
    } else if (response.errorCode === ErrorCode.forbidden) {
      this.failure = consentWithdrawn();
    }
  }
}

function describe({ remoteHost, remotePort }: Route): string {
  return remoteHost.includes(':') ? `[${remoteHost}]:${remotePort}` : `${remoteHost}:${remotePort}`;
}
