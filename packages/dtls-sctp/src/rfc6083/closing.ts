import { NEVER, type SealaneError } from '@sealane/wire';
import { uncleanShutdown } from '../errors.ts';
import type { SessionParts } from '../protection.ts';
import type { Handshakes } from './handshakes.ts';

/** A peer that only ever writes never reads our close_notify, and so never answers it. */
const ANSWER_PATIENCE = 30_000;

type Stage =
  | 'open'
  /** The peer has closed, and the application may still answer what it received. */
  | 'half-open'
  | 'draining'
  /** Our close_notify is queued. SCTP's shutdown waits for the peer's, which its data precedes. */
  | 'notified'
  /** The peer shut SCTP down before we had closed DTLS, so nothing more can be queued. */
  | 'cut-short';

/** RFC 6083 §4.9: close_notify follows the acknowledgement of every message. */
export class Closing {
  readonly #parts: SessionParts;
  readonly #handshakes: Handshakes;
  #stage: Stage = 'open';
  #stopWaitingAt = NEVER;

  constructor(parts: SessionParts, handshakes: Handshakes) {
    this.#parts = parts;
    this.#handshakes = handshakes;
  }

  get acceptsMessages(): boolean {
    return this.#stage === 'open' || this.#stage === 'half-open';
  }

  get allowsRenegotiation(): boolean {
    if (this.#handshakes.closeNotifyReceived) return false;
    return this.#stage === 'open' || (this.#stage === 'draining' && !this.#parts.sealer.allSealed);
  }

  begin(): void {
    if (this.acceptsMessages) this.#stage = 'draining';
  }

  handleSctpShutdown(): void {
    const { lane, emit } = this.#parts;
    lane.close();
    // No handshake can finish now, and messages that waited for one would hold the shutdown up.
    const handshakes = this.#handshakes;
    handshakes.isPeerAsking = false;
    if (handshakes.stage !== 'confirming' && !handshakes.withdraw()) {
      throw uncleanShutdown('the peer shut SCTP down in the middle of a DTLS handshake');
    }
    if (this.#stage === 'open' && handshakes.current) emit({ type: 'peer-shutdown' });
    if (this.#stage !== 'notified') this.#stage = 'cut-short';
  }

  advance(now: number): void {
    const { association, sealer, lane, options, emit } = this.#parts;
    const handshakes = this.#handshakes;
    if (handshakes.stage !== 'steady') return;
    if (this.#stage === 'open' && handshakes.closeNotifyReceived) {
      this.#stage = options.allowHalfOpen ? 'half-open' : 'draining';
      emit({ type: 'peer-shutdown' });
    }
    if (this.#stage === 'draining' && sealer.drained && handshakes.flights.allSettled) {
      this.#stage = 'notified';
      if (!options.allowHalfOpen) this.#stopWaitingAt = now + ANSWER_PATIENCE;
      handshakes.closeNotify(now);
      handshakes.advance(now);
    }
    if (this.#stage !== 'notified') return;
    if (handshakes.closeNotifyReceived) association.expectNoMoreData();
    if (lane.closed || !handshakes.flights.isEmpty) return;
    if (handshakes.closeNotifyReceived || now >= this.#stopWaitingAt) {
      lane.flush(now);
      lane.close();
      association.shutdown(now);
    }
  }

  nextDeadline(): number {
    return this.#parts.lane.closed ? NEVER : this.#stopWaitingAt;
  }

  outcome(sctpError: SealaneError | undefined): SealaneError | undefined {
    const hasNotified = this.#stage === 'notified';
    const wasNotified = this.#handshakes.closeNotifyReceived;
    // OpenSSL's socket aborts if it is closed with our close_notify unread, which loses nothing.
    if (hasNotified && wasNotified) return undefined;
    // Either side may answer a close_notify with SHUTDOWN alone, which SCTP-AUTH vouches for.
    return sctpError ?? (hasNotified || wasNotified ? undefined : uncleanShutdown());
  }
}
