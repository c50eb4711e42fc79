import type { Association, Plaintext, Sealer } from '@sealane/sctp';
import { type MessagePiece, recycleBytes } from '@sealane/wire';
import type { Connection, SealedRecord } from '../connections/connection.ts';
import { MAX_RECORD_SPAN } from './record-ledger.ts';
import { WholeMessage } from './whole-message.ts';

/**
 * Interleaving can leave a record of every stream half received. Holding what is sealed but not
 * settled under this keeps that inside the receiver's default of 32 MiB, and bounds us too.
 */
const MAX_UNSETTLED_BYTES = 16 * 2 ** 20;

/** Parked streams wake only with this share of the limits in use, not at every acknowledgement. */
const WAKING_SHARE = 0.75;

/**
 * Cuts user messages into records (draft §4.1), each at the moment that SCTP's scheduler asks for
 * it. A rekey thus applies in mid-message, and an abandoned message spends no record numbers.
 */
export class MessageSealer implements Sealer {
  recordsSealed = 0;
  /** The stream of the latest message that SCTP gave up before its end. */
  lastDiscardedOn: number | undefined;
  /** RFC 6083: the stream of a message that was dropped for its size, until that is reported. */
  tooLargeOn: number | undefined;
  readonly check: Sealer['check'];
  readonly #association: Association;
  readonly #sealingConnection: () => Connection | undefined;
  readonly #parkedStreams = new Set<number>();
  /** By stream: the message of which a record that was not the last has been sealed. */
  readonly #begun = new Map<number, Plaintext>();
  #unsealedMessages = 0;
  #unsettledBytes = 0;

  /** `sealingConnection` gives the connection for the next record, or none while it must wait. */
  constructor(
    association: Association,
    check: Sealer['check'],
    sealingConnection: () => Connection | undefined,
  ) {
    this.check = check;
    this.#association = association;
    this.#sealingConnection = sealingConnection;
  }

  get allSealed(): boolean {
    return this.#unsealedMessages === 0;
  }

  /** Every record that was sealed has been acknowledged or abandoned. */
  get allSettled(): boolean {
    return this.#unsettledBytes === 0;
  }

  /** Every user message was acknowledged or abandoned. */
  get drained(): boolean {
    return this.allSealed && this.allSettled;
  }

  /** Without I-DATA, nothing passes a message that has begun. */
  get blocksAssociation(): boolean {
    return this.#begun.size > 0 && !this.#association.interleaving;
  }

  isInMidMessage(streamId: number): boolean {
    return this.#begun.has(streamId);
  }

  noteQueued(): void {
    this.#unsealedMessages++;
  }

  wakeParkedStreams(): void {
    if (this.#parkedStreams.size === 0 || !this.#connectionWithRoom(WAKING_SHARE)) return;
    for (const streamId of this.#parkedStreams) this.#association.resume(streamId);
    this.#parkedStreams.clear();
  }

  seal(message: Plaintext, now: number): SealedRecord | 'wait' | 'abandon' {
    const connection = this.#connectionWithRoom(1);
    if (!connection) {
      this.#parkedStreams.add(message.streamId);
      return 'wait';
    }
    const { maxPlaintext } = connection.dtls;
    const piece =
      connection.mode === 'rfc6083'
        ? this.#takeWhole(message, maxPlaintext, now)
        : message.take(maxPlaintext, now);
    if (typeof piece === 'string') return piece;

    const record = connection.seal(piece);
    this.recordsSealed++;
    this.#unsettledBytes += record.bytes.length;
    if (piece.last) this.#finish(message);
    else this.#begun.set(message.streamId, message);
    return record;
  }

  settle(record: SealedRecord, delivered: boolean): MessagePiece {
    this.#unsettledBytes -= record.bytes.length;
    record.ledger.settle(record.entry, delivered);
    if (delivered) recycleBytes(record.bytes);
    return record.plaintext;
  }

  discard(message: Plaintext): void {
    this.lastDiscardedOn = message.streamId;
    this.#finish(message);
  }

  #finish(message: Plaintext): void {
    this.#unsealedMessages--;
    if (this.#begun.get(message.streamId) === message) this.#begun.delete(message.streamId);
  }

  /** RFC 6083 §4.1: a message is one record. A client may learn its mode only after the write. */
  #takeWhole(message: Plaintext, limit: number, now: number): MessagePiece | 'wait' | 'abandon' {
    const { source } = message;
    if (source && !(source instanceof WholeMessage)) message.source = new WholeMessage(source);
    const piece = message.take(limit, now);
    if (typeof piece === 'string' || piece.last) return piece;
    this.tooLargeOn = message.streamId;
    return 'abandon';
  }

  #connectionWithRoom(share: number): Connection | undefined {
    if (this.#unsettledBytes >= MAX_UNSETTLED_BYTES * share) return undefined;
    const connection = this.#sealingConnection();
    if (!connection || connection.recordsLeft <= 0) return undefined;
    return connection.ledger.span < MAX_RECORD_SPAN * share ? connection : undefined;
  }
}
