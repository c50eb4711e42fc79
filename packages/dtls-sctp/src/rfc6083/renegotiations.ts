import { NEVER } from '@sealane/wire';
import type { Connection } from '../connections/connection.ts';
import { HandshakeRate } from '../connections/handshake-rate.ts';
import { RekeySchedule } from '../connections/rekey-schedule.ts';
import { connectTimedOut } from '../errors.ts';
import type { SessionParts } from '../protection.ts';
import { LABEL_ADVICE, rekeyRefused, renegotiationStalled } from './errors.ts';
import { type HandshakeObserver, Handshakes } from './handshakes.ts';

/** A peer may ignore our hello (RFC 5246 §7.4.1.1), or not be reading. Messages wait this long. */
const INVITATION_PATIENCE = 10_000;
/** For a server's Finished. A client's `handshakeTimeout` may be left to whoever calls `connect`. */
const SERVER_PATIENCE = 30_000;
const IGNORED = 'ignored our request to renegotiate';

/** Decides when to renegotiate (RFC 6083 §4.6): on our schedule, or at the peer's limited rate. */
export class Renegotiations implements HandshakeObserver {
  completed = 0;
  readonly handshakes: Handshakes;
  readonly #parts: SessionParts;
  readonly #schedule: RekeySchedule;
  readonly #rate: HandshakeRate;
  /** For the peer's answer to what we have sent in this stage. */
  #answerBy = NEVER;
  #timedStage: Handshakes['stage'] | undefined;
  /** Stacks number a hello after a refused one in different ways, so none is sent. */
  #hasRefused = false;

  constructor(parts: SessionParts) {
    this.handshakes = new Handshakes(parts, this);
    this.#parts = parts;
    this.#schedule = new RekeySchedule(parts.options.rekey);
    this.#rate = new HandshakeRate(parts.options.rekey?.maxPerSecond);
  }

  get requested(): boolean {
    return this.#schedule.requested;
  }

  request(): void {
    this.#schedule.request();
  }

  advance(mayBeginOurs: boolean, now: number): void {
    const { handshakes } = this;
    const { current, stage, isPeerAsking } = handshakes;
    if (!current) {
      this.#checkConnectTime(now);
      return;
    }
    const { tsnsSent } = this.#parts.association;
    const limit = this.#schedule.limitReached(current, tsnsSent, now);
    if (limit) throw limit;
    const isDue = this.#schedule.isDue(current, tsnsSent, now);

    if (stage !== this.#timedStage) this.#answerBy = NEVER;
    this.#timedStage = stage;
    if (stage === 'negotiating') this.#awaitFinished(now);
    if (!isPeerAsking) this.#rate.stopWaiting();
    if (stage === 'negotiating' || stage === 'confirming' || current.closeNotifySent) return;
    if (isPeerAsking) {
      if (stage === 'inviting' || this.#rate.admit(now)) this.#begin(now);
    } else if (stage === 'inviting') {
      this.#awaitHello(now);
    } else if (isDue && mayBeginOurs) {
      this.#beginOurs(current, now);
    }
  }

  nextDeadline(): number {
    const { current } = this.handshakes;
    if (!current) return this.#parts.connectBy;
    const admission = current.closeNotifySent ? NEVER : this.#rate.nextDeadline();
    return Math.min(this.#schedule.nextDeadline(), admission, this.#answerBy);
  }

  established(connection: Connection, isFirst: boolean, now: number): void {
    const { association, emit } = this.#parts;
    this.#schedule.handshakeCompleted(connection.validUntil, association.tsnsSent, now);
    if (!isFirst) this.completed++;
    emit(isFirst ? { type: 'connected' } : { type: 'rekeyed', keyId: connection.keyId });
  }

  refused(now: number): void {
    this.#hasRefused = true;
    const hint = this.#parts.role === 'client' ? ' (s_server needs -client_renegotiation)' : '';
    this.#goOnWithout(`refuses to renegotiate${hint}`, now);
  }

  #checkConnectTime(now: number): void {
    const { association, connectBy } = this.#parts;
    if (now < connectBy) return;
    const advice = this.handshakes.isFirstKeyUnproven ? LABEL_ADVICE : undefined;
    throw connectTimedOut(association.peer !== undefined, advice);
  }

  #beginOurs(current: Connection, now: number): void {
    if (this.#hasRefused) this.refused(now);
    else if (this.handshakes.isHelloUnanswered) this.#goOnWithout(IGNORED, now);
    else if (current.dtls.canRenegotiate) this.#begin(now);
    else this.#goOnWithout('lacks secure renegotiation (RFC 5746)', now);
  }

  #begin(now: number): void {
    this.#schedule.handshakeStarted();
    this.#schedule.expectHandshake(now);
    this.handshakes.renegotiate(now);
  }

  #awaitHello(now: number): void {
    if (!this.#isAnswerOverdue(INVITATION_PATIENCE, now)) return;
    this.handshakes.stopInviting();
    this.#goOnWithout(IGNORED, now);
  }

  /** A peer that has sent its hello is reading, so silence is no sign of a slow application. */
  #awaitFinished(now: number): void {
    const { role, handshakeTimeout } = this.#parts;
    const patience = role === 'server' ? handshakeTimeout : SERVER_PATIENCE;
    this.#schedule.expectHandshake(now);
    if (this.#isAnswerOverdue(patience, now)) throw renegotiationStalled(patience);
  }

  /** The time runs from when the peer has acknowledged our latest flight. */
  #isAnswerOverdue(patience: number, now: number): boolean {
    const { allSettled } = this.handshakes.flights;
    this.#answerBy = allSettled ? Math.min(this.#answerBy, now + patience) : NEVER;
    return now >= this.#answerBy;
  }

  #goOnWithout(reason: string, now: number): void {
    this.#answerBy = NEVER;
    this.#schedule.handshakeRefused(now);
    this.#parts.emit({ type: 'rekey-refused', error: rekeyRefused(reason) });
    this.handshakes.verifyAgain();
  }
}
