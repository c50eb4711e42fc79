import type { Association } from '@sealane/sctp';
import { type MessagePiece, type MessageSource, Queue } from '@sealane/wire';
import type { Connection, SealedRecord } from '../connections/connection.ts';
import { type ControlMessage, writeControlMessage } from '../control-message.ts';
import { outOfResources } from '../errors.ts';

/** Draft §4.3: messages without user data have no application identifier. */
export const PROTOCOL_PPID = 0;

/** A peer can provoke answers and not acknowledge them. A handshake needs about six. */
export const MAX_UNSETTLED_MESSAGES = 128;

interface ProtocolMessage {
  readonly ppid: number;
  readonly source: MessageSource;
}

/**
 * Sends handshake records, alerts and control messages: reliably, in order, ahead of user messages.
 *
 * They use stream 0. While a long user message occupies that stream they borrow the highest free
 * one (draft §4.4 allows any), or the message could never be rekeyed. The lane changes stream only
 * when all that it sent has arrived, which keeps the order.
 */
export class ProtocolLane {
  readonly #association: Association;
  readonly #controlPpid: number;
  readonly #isOccupied: (streamId: number) => boolean;
  readonly #waiting = new Queue<ProtocolMessage>();
  #streamId = 0;
  #unsent = 0;
  #unsettled = 0;
  #closed = false;

  constructor(
    association: Association,
    controlPpid: number,
    isOccupied: (streamId: number) => boolean,
  ) {
    this.#association = association;
    this.#controlPpid = controlPpid;
    this.#isOccupied = isOccupied;
  }

  /** SCTP has taken everything, so whatever is sealed from now on gets later TSNs. */
  get allSent(): boolean {
    return this.#unsent === 0;
  }

  /** The peer has acknowledged everything, beyond reneging. */
  get allSettled(): boolean {
    return this.#unsettled === 0;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** Without a `keyId`, each transmission has the active key of its moment. */
  sendRecord(bytes: Uint8Array, keyId: number | undefined): void {
    this.#enqueue<MessagePiece>(PROTOCOL_PPID, () => ({ bytes, last: true, keyId }));
  }

  /** Sealed when its turn comes, so that its record number is not older than those around it. */
  sendControl(message: ControlMessage, connection: Connection): void {
    this.#enqueue<SealedRecord>(
      this.#controlPpid,
      // A fatal alert may have closed the connection meanwhile.
      () =>
        connection.canSeal
          ? connection.seal({ bytes: writeControlMessage(message), last: true })
          : 'abandon',
      (record) => record.ledger.settle(record.entry, true),
    );
  }

  /** Hands the waiting messages to SCTP, if a stream can take them in order. */
  flush(now: number): void {
    if (this.#waiting.length === 0 || this.#closed) return;
    const nothingInFlight = this.#unsettled === this.#waiting.length;
    if (nothingInFlight) this.#streamId = this.#freeStream();
    else if (this.#isOccupied(this.#streamId)) return;

    for (let message = this.#waiting.shift(); message; message = this.#waiting.shift()) {
      const options = { streamId: this.#streamId, ppid: message.ppid, urgent: true };
      this.#association.send(options, message.source, now);
    }
  }

  /** SCTP is shutting down, and takes no more messages. */
  close(): void {
    this.#closed = true;
  }

  #freeStream(): number {
    if (!this.#isOccupied(0)) return 0;
    let streamId = this.#association.streamCount - 1;
    while (streamId > 0 && this.#isOccupied(streamId)) streamId--;
    return streamId;
  }

  #enqueue<Piece extends MessagePiece>(
    ppid: number,
    produce: () => Piece | 'abandon',
    onSettled?: (piece: Piece) => void,
  ): void {
    if (this.#unsettled >= MAX_UNSETTLED_MESSAGES) {
      throw outOfResources(`${MAX_UNSETTLED_MESSAGES} DTLS messages are unacknowledged`);
    }
    this.#unsent++;
    this.#unsettled++;
    const source: MessageSource<Piece> = {
      pull: () => {
        this.#unsent--;
        return produce();
      },
      settle: (piece) => {
        this.#unsettled--;
        onSettled?.(piece);
      },
      discard: () => {
        this.#unsettled--;
      },
    };
    this.#waiting.push({ ppid, source });
  }
}
