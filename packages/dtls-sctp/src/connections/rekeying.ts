import { NEVER, SealaneError } from '@sealane/wire';
import { connectTimedOut } from '../errors.ts';
import type { SessionParts } from '../protection.ts';
import type { Connection } from './connection.ts';
import { KeyUpdate } from './key-update.ts';
import type { ConnectionObserver, ParallelConnections } from './parallel-connections.ts';
import { RekeySchedule } from './rekey-schedule.ts';

/** A window with less room than about a packet is not advertised. */
const CLOSED_WINDOW = 1500;

/** Keeps an association in fresh keys: starts what is due, and ends it when that comes too late. */
export class Rekeying implements ConnectionObserver {
  completed = 0;
  readonly #parts: SessionParts;
  readonly #schedule: RekeySchedule;
  readonly #keyUpdate = new KeyUpdate();
  #firstHandshakeDeadline: number;
  /** Why the latest attempt failed, until one succeeds. */
  #lastFailure: SealaneError | undefined;

  constructor(parts: SessionParts) {
    this.#parts = parts;
    this.#schedule = new RekeySchedule(parts.options.rekey);
    this.#firstHandshakeDeadline = parts.connectBy;
  }

  get requested(): boolean {
    return this.#schedule.requested;
  }

  get pausesSending(): boolean {
    return this.#keyUpdate.pausesSending;
  }

  request(): void {
    this.#schedule.request();
  }

  wantKeyUpdate(requestPeer: boolean): void {
    this.#keyUpdate.want(requestPeer);
  }

  advance(connections: ParallelConnections, allowed: boolean, now: number): void {
    const { association, sealer, lane } = this.#parts;
    const { current, sealing } = connections;
    if (!current || !sealing) {
      if (now >= this.#firstHandshakeDeadline) throw connectTimedOut(!!association.peer);
      return;
    }
    const limit = this.#schedule.limitReached(sealing, association.tsnsSent, now);
    if (limit) throw this.explain(limit, this.#obstacle());
    const due = this.#schedule.isDue(current, association.tsnsSent, now);

    connections.advanceRetirement(now);
    if (connections.isSingle && (allowed || this.pausesSending)) {
      // A paused message must not stand in the way of the KeyUpdate or of an ACK. Only stream 0,
      // which is never reset, is sure to stay free for them.
      const isInTheWay = sealer.blocksAssociation || sealer.isInMidMessage(0);
      const mayPause = !isInTheWay && !connections.isHelloWaiting;
      if (this.#keyUpdate.advance(current, mayPause, lane.allSettled, now)) {
        connections.sendKeyUpdate(current, now);
      }
    }
    if (!allowed) connections.cancelRekey(now);
    else if (!this.pausesSending) connections.beginRekey(due, now);
  }

  nextDeadline(): number {
    return Math.min(this.#firstHandshakeDeadline, this.#schedule.nextDeadline());
  }

  /** Adds to an association's last error what had been keeping it from a rekey. */
  explain(error: SealaneError, obstacle?: string): SealaneError {
    const failure = this.#lastFailure;
    const detail = failure ? `the last rekey failed: ${failure.message}` : obstacle;
    if (!detail) return error;
    return new SealaneError(error.code, `${error.message}; ${detail}`, { cause: failure });
  }

  handshakeStarted(): void {
    this.#schedule.handshakeStarted();
  }

  established(connection: Connection, isFirst: boolean, now: number): void {
    const { association, emit } = this.#parts;
    this.#firstHandshakeDeadline = NEVER;
    this.#lastFailure = undefined;
    this.#schedule.handshakeCompleted(connection.validUntil, association.tsnsSent, now);
    if (!isFirst) this.completed++;
    emit(isFirst ? { type: 'connected' } : { type: 'rekeyed', keyId: connection.keyId });
  }

  rekeyFailed(error: SealaneError, now: number): void {
    this.#lastFailure = error;
    this.#schedule.handshakeFailed(now);
    // Draft §4.10: a peer that shuts down withdraws from a handshake, which is no fault.
    if (error.code === 'ERR_DTLS_CLOSED') return;
    const warning = new SealaneError(
      'ERR_DTLS_SCTP_REKEY_FAILED',
      `a rekey failed, and the current keys stay in use: ${error.message}`,
      { cause: error },
    );
    this.#parts.emit({ type: 'warning', error: warning });
  }

  keyUpdateRequested(): void {
    this.#keyUpdate.want(false);
  }

  keyUpdateAcknowledged(): void {
    this.#keyUpdate.acknowledged();
  }

  /** What keeps a handshake from passing, if anything does. */
  #obstacle(): string | undefined {
    const { association, sealer, lane } = this.#parts;
    if (sealer.blocksAssociation && !lane.allSent) {
      return 'without I-DATA, a rekey waits for the message being sent: send shorter messages';
    }
    const { receiveWindow, peerReceiveWindow } = association.stats();
    if (receiveWindow < CLOSED_WINDOW) return 'this side is not reading, so no handshake can pass';
    if (peerReceiveWindow < CLOSED_WINDOW)
      return 'the peer is not reading, so no handshake can pass';
    return undefined;
  }
}
