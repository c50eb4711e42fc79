import type { Association } from '@sealane/sctp';
import { type MessageOptions, type MessageSource, recycleBytes } from '@sealane/wire';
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
export class MessageSealer {
  recordsSealed = 0;
  /** The stream of the latest message that SCTP gave up before its end. */
  lastDiscardedOn: number | undefined;
  /** RFC 6083: the stream of a message that was dropped for its size, until that is reported. */
  tooLargeOn: number | undefined;
  readonly #association: Association;
  readonly #sealingConnection: () => Connection | undefined;
  readonly #parkedStreams = new Set<number>();
  readonly #streamsInMidMessage = new Set<number>();
  #unsealedMessages = 0;
  #unsettledBytes = 0;

  /** `sealingConnection` gives the connection for the next record, or none while it must wait. */
  constructor(association: Association, sealingConnection: () => Connection | undefined) {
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
    return this.#streamsInMidMessage.size > 0 && !this.#association.interleaving;
  }

  isInMidMessage(streamId: number): boolean {
    return this.#streamsInMidMessage.has(streamId);
  }

  send(options: MessageOptions, plaintext: MessageSource, now: number): void {
    this.#association.send(options, new SealedMessage(this, options.streamId, plaintext), now);
    this.#unsealedMessages++;
  }

  wakeParkedStreams(): void {
    if (this.#parkedStreams.size === 0 || !this.#connectionWithRoom(WAKING_SHARE)) return;
    for (const streamId of this.#parkedStreams) this.#association.resume(streamId);
    this.#parkedStreams.clear();
  }

  sealNext(message: SealedMessage, now: number): SealedRecord | 'wait' | 'abandon' {
    const connection = this.#connectionWithRoom(1);
    if (!connection) {
      this.#parkedStreams.add(message.streamId);
      return 'wait';
    }
    if (connection.mode === 'rfc6083') this.#keepWhole(message);
    const piece = message.plaintext.pull(connection.dtls.maxPlaintext, now);
    if (typeof piece === 'string') return piece;

    const record = connection.seal(piece);
    this.recordsSealed++;
    this.#unsettledBytes += record.bytes.length;
    if (piece.last) {
      this.finish(message);
    } else if (!message.begun) {
      message.begun = true;
      this.#streamsInMidMessage.add(message.streamId);
    }
    return record;
  }

  settle(record: SealedRecord, delivered: boolean): void {
    this.#unsettledBytes -= record.bytes.length;
    record.ledger.settle(record.entry, delivered);
    if (delivered) recycleBytes(record.bytes);
  }

  finish(message: SealedMessage): void {
    this.#unsealedMessages--;
    if (message.begun) this.#streamsInMidMessage.delete(message.streamId);
  }

  /** Not at `send`: a client may learn its mode only later. */
  #keepWhole(message: SealedMessage): void {
    if (message.plaintext instanceof WholeMessage) return;
    message.plaintext = new WholeMessage(message.plaintext, message);
  }

  #connectionWithRoom(share: number): Connection | undefined {
    if (this.#unsettledBytes >= MAX_UNSETTLED_BYTES * share) return undefined;
    const connection = this.#sealingConnection();
    if (!connection || connection.recordsLeft <= 0) return undefined;
    return connection.ledger.span < MAX_RECORD_SPAN * share ? connection : undefined;
  }
}

/** A user message as SCTP sees it: a source of records. */
class SealedMessage implements MessageSource<SealedRecord> {
  readonly streamId: number;
  plaintext: MessageSource;
  /** A record that was not the last has been sealed. */
  begun = false;
  readonly #sealer: MessageSealer;

  constructor(sealer: MessageSealer, streamId: number, plaintext: MessageSource) {
    this.#sealer = sealer;
    this.streamId = streamId;
    this.plaintext = plaintext;
  }

  pull(_limit: number, now: number): SealedRecord | 'wait' | 'abandon' {
    return this.#sealer.sealNext(this, now);
  }

  settle(record: SealedRecord, delivered: boolean): void {
    this.#sealer.settle(record, delivered);
    this.plaintext.settle?.(record.plaintext, delivered);
  }

  handleTooLarge(): void {
    this.#sealer.tooLargeOn = this.streamId;
  }

  discard(): void {
    this.#sealer.lastDiscardedOn = this.streamId;
    this.#sealer.finish(this);
    this.plaintext.discard?.();
  }
}
