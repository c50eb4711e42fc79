import { type Route, SealaneError } from '@sealane/wire';
import type { StunMessage } from '../stun/reader.ts';
import type { Checks } from './checks.ts';

/** RFC 7675 §5.1 */
export const CONSENT_LIFETIME = 30_000;

export interface IceStats {
  readonly checksSent: number;
  readonly checksAnswered: number;
  /** With wrong credentials, unknown attributes or the wrong role. */
  readonly checksRefused: number;
  /** Times that the peer moved to another route. */
  readonly routeChanges: number;
}

/** Finds the route to a peer, and knows for how long the peer agrees to be sent to. */
export interface IceAgent {
  readonly checks: Checks;
  /** Where DTLS goes. */
  readonly route: Route | undefined;
  /** Once set, nothing more may be sent. */
  readonly failure: SealaneError | undefined;
  /** Why there may be no route yet, and what to do about it. */
  explainNoRoute(): string;
  handleMessage(message: StunMessage, route: Route, now: number): void;
  /** Whether DTLS may come from this route: it has passed an authenticated check. */
  accepts(route: Route): boolean;
  /** A datagram came from this route during the DTLS handshake. */
  countHandshake(route: Route, length: number): void;
  /** Whether a datagram of the DTLS handshake may leave now. If so, it counts as sent. */
  permitHandshake(length: number, now: number): boolean;
  /** A DTLS record from this route proved authentic, and was no replay. */
  handleAuthenticRecord(route: Route, now: number): void;
  /** Whether the route is the one in use and the peer was lately heard on it. */
  isUsing(route: Route, now: number): boolean;
  handleTimeout(now: number): void;
  nextDeadline(): number;
  /** Gives up its routes. */
  close(): void;
}

/** An agent's standing in its endpoint's table of routes. */
export interface RouteClaims {
  /**
   * False if another session is using the route. `proven` says that the peer has shown that it
   * receives there, which outweighs a claim that rests on checks alone.
   */
  claim(route: Route, now: number, proven?: boolean): boolean;
  release(route: Route): void;
}

export function consentExpired(): SealaneError {
  return new SealaneError(
    'ERR_CONSENT_EXPIRED',
    `the peer answered no ICE check for ${CONSENT_LIFETIME / 1000} s: it has gone, or the network between us is down`,
  );
}

/** RFC 7675 §5.2: the peer has answered a check with an authenticated 403. */
export function consentWithdrawn(): SealaneError {
  return new SealaneError('ERR_PEER_CLOSED', 'the peer withdrew its ICE consent');
}
