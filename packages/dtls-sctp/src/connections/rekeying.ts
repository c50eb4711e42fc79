import type { Association } from '@sealane/sctp';
import { NEVER, SealaneError } from '@sealane/wire';
import type { Emit } from '../events.ts';
import type { DtlsSctpOptions } from '../options.ts';
import type { MessageSealer } from '../send/message-sealer.ts';
import type { ProtocolLane } from '../send/protocol-lane.ts';
import type { Connection } from './connection.ts';
import { KeyUpdate } from './key-update.ts';
import type { ConnectionObserver, ParallelConnections } from './parallel-connections.ts';
import { RekeySchedule } from './rekey-schedule.ts';

const DEFAULT_HANDSHAKE_TIMEOUT = 30_000;

export interface RekeyingParts {
  readonly association: Association;
  readonly sealer: MessageSealer;
  readonly lane: ProtocolLane;
  readonly emit: Emit;
}

/** Keeps an association in fresh keys: starts what is due, and ends it when that comes too late. */
export class Rekeying implements ConnectionObserver {
  completed = 0;
  readonly #parts: RekeyingParts;
  readonly #schedule: RekeySchedule;
  readonly #keyUpdate = new KeyUpdate();
  #firstHandshakeDeadline: number;
  /** Why the latest attempt failed, until one succeeds. */
  #lastFailure: SealaneError | undefined;

  constructor(parts: RekeyingParts, options: DtlsSctpOptions, now: number) {
    this.#parts = parts;
    this.#schedule = new RekeySchedule(options.rekey);
    this.#firstHandshakeDeadline = now + (options.handshakeTimeout ?? DEFAULT_HANDSHAKE_TIMEOUT);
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
      if (now >= this.#firstHandshakeDeadline) throw this.#handshakeTimedOut();
      return;
    }
    const limit = this.#schedule.limitReached(sealing, association.tsnsSent, now);
    if (limit) throw this.explain(limit);
    const due = this.#schedule.isDue(current, association.tsnsSent, now);

    connections.advanceRetirement(now);
    if (connections.isSingle && (allowed || this.pausesSending)) {
      const mayPause = !sealer.blocksAssociation && !connections.isHelloWaiting;
      if (this.#keyUpdate.advance(current, mayPause, lane.allSettled, now)) {
        connections.sendRecords(current, now);
      }
    }
    if (!allowed) connections.cancelRekey(now);
    else if (!this.pausesSending) connections.beginRekey(due, now);
  }

  nextDeadline(): number {
    return Math.min(this.#firstHandshakeDeadline, this.#schedule.nextDeadline());
  }

  /** Adds to an association's last error what had been keeping it from a rekey. */
  explain(error: SealaneError): SealaneError {
    const failure = this.#lastFailure;
    let detail: string;
    if (failure) detail = `the last rekey failed: ${failure.message}`;
    else if (this.#parts.sealer.blocksAssociation && !this.#parts.lane.allSent) {
      detail = 'without I-DATA, a rekey waits for the message being sent: send shorter messages';
    } else return error;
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

  #handshakeTimedOut(): SealaneError {
    const cause = this.#parts.association.peer
      ? 'the peer answered, but did not finish the handshake'
      : 'nothing answered: check the address, the UDP port and any firewall between';
    return new SealaneError('ERR_CONNECT_TIMEOUT', `could not connect in time: ${cause}`);
  }
}
