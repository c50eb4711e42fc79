import { NEVER } from '@sealane/wire';
import type { ProtocolLane } from '../send/protocol-lane.ts';
import type { Connection } from './connection.ts';

/**
 * Our close_notify keeps the old key until it is acknowledged. A peer that has dropped that key,
 * and whose acknowledgement was lost, would ignore it for ever; after this long the key goes anyway.
 */
const CLOSE_NOTIFY_PATIENCE = 10_000;

/** Draft §4.7: closes the old connection once neither side has anything left under it. */
export class Retirement {
  readonly old: Connection;
  readonly #successor: Connection;
  readonly #lane: ProtocolLane;
  #handedOver = false;
  #readySent = false;
  #peerReady = false;
  #giveUpAt = NEVER;

  constructor(old: Connection, successor: Connection, lane: ProtocolLane) {
    this.old = old;
    this.#successor = successor;
    this.#lane = lane;
  }

  /**
   * The successor, once our last flight has left. Without I-DATA that flight can be stuck behind a
   * message, whose records would otherwise fill the peer's window waiting for it.
   */
  get sealingConnection(): Connection {
    this.#handedOver ||= this.#lane.allSent;
    return this.#handedOver ? this.#successor : this.old;
  }

  get bothClosed(): boolean {
    return this.old.closeNotifySent && this.old.closeNotifyReceived;
  }

  /** Ready_To_Close speaks of the connection before the one that protects it; any other is late. */
  handleReadyToClose(protectedBy: Connection): void {
    if (protectedBy === this.#successor) this.#peerReady = true;
  }

  /** Takes the next step, if it can. Returns true when the old keys can be wiped. */
  advance(now: number): boolean {
    const { old } = this;
    if (this.bothClosed) {
      if (this.#giveUpAt === NEVER) this.#giveUpAt = now + CLOSE_NOTIFY_PATIENCE;
      return this.#lane.allSettled || now >= this.#giveUpAt;
    }
    if (old.closeNotifySent || !(this.#readySent || this.#isDrained())) return false;

    if (this.#peerReady || old.closeNotifyReceived) {
      old.closeNotify(now);
    } else if (!this.#readySent) {
      this.#readySent = true;
      this.#lane.sendControl('ready-to-close', this.#successor);
    }
    return false;
  }

  nextDeadline(): number {
    return this.#giveUpAt;
  }

  /** The lane counts because the successor's handshake went under the old SCTP-AUTH key. */
  #isDrained(): boolean {
    return (
      this.sealingConnection === this.#successor &&
      this.old.ledger.allSettled &&
      this.#lane.allSettled
    );
  }
}
