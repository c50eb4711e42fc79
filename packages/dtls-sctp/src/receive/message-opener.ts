import type { SctpDataEvent } from '@sealane/sctp';
import { concatBytes, EMPTY_BYTES, type TransportEvent } from '@sealane/wire';
import type { Connection } from '../connections/connection.ts';
import { CONTROL_MESSAGE_LENGTH } from '../control-message.ts';
import { decryptionFailed, incompleteRecord, outOfResources, unprotectedData } from '../errors.ts';
import type { Emit } from '../events.ts';
import { RecordFramer } from './record-framer.ts';
import { WindowAccount } from './window-account.ts';

/** About what the objects round a part or an unfinished message take, so that tiny ones count. */
const BOOKKEEPING_COST = 128;

/** Stream resets that wait behind held records take none of SCTP's window, so they need a bound. */
const MAX_HELD_ARRIVALS = 1 << 18;

export type OpenedRecord =
  | { readonly plaintext: Uint8Array; readonly connection: Connection }
  /** Not application data: DTLS has dealt with it. */
  | 'handled'
  /** It overtook the handshake that gives its keys. */
  | 'early'
  /** It belongs to a handshake that was given up. */
  | 'stale';

export interface OpenerOptions {
  readonly controlPpid: number;
  readonly maxPartialRecordBytes: number;
  readonly emit: Emit;
  open(record: Uint8Array, underEmptyKey: boolean, now: number): OpenedRecord;
  onControlMessage(bytes: Uint8Array, protectedBy: Connection): void;
  releaseWindow(cost: number): void;
}

interface IncomingMessage {
  readonly header: Pick<SctpDataEvent, 'streamId' | 'ppid' | 'unordered' | 'messageId'>;
  readonly framer: RecordFramer;
  underEmptyKey: boolean;
  /** Of its latest application data. Unset while it has had none. */
  connection: Connection | undefined;
  hadStaleRecord: boolean;
  controlBytes: Uint8Array;
}

type ResetEvent = Extract<TransportEvent, { type: 'incoming-reset' }>;

/** What happens on a stream, in an order that holding must keep. */
type Arrival =
  | { kind: 'record'; message: IncomingMessage; record: Uint8Array; last: boolean }
  | { kind: 'abandoned'; message: IncomingMessage }
  | { kind: 'reset'; event: ResetEvent };

/**
 * Turns SCTP's messages back into the user's (draft §4.1). Records are opened as they complete,
 * whether or not the application reads, so that an old connection can close with nothing unread
 * under it. Failures are thrown, and end the association.
 */
export class MessageOpener {
  recordsOpened = 0;
  readonly #options: OpenerOptions;
  readonly #window: WindowAccount;
  readonly #unfinished = new Map<number, IncomingMessage>();
  #unfinishedBytes = 0;
  /** Early records, and whatever came after them on their streams. The window bounds them. */
  #held: Arrival[] = [];
  readonly #heldStreams = new Set<number>();

  constructor(options: OpenerOptions) {
    this.#options = options;
    this.#window = new WindowAccount(options.releaseWindow);
  }

  handleData(part: SctpDataEvent, now: number): void {
    this.#window.take(part.cost);
    const message = this.#forget(part.messageId) ?? beginMessage(part);
    const { framer } = message;
    message.underEmptyKey ||= part.keyId === 0;

    framer.push(part.bytes);
    for (let record = framer.next(); record; record = framer.next()) {
      this.#arrive({ kind: 'record', message, record, last: part.last && framer.isEmpty }, now);
    }
    if (!part.last) this.#remember(message);
    else if (!framer.isEmpty) throw incompleteRecord(part.streamId);
    this.#window.balance();
  }

  /** Draft §4.1: half a record of an abandoned message is no failure. */
  handleAbandoned(messageId: number, now: number): void {
    const message = this.#forget(messageId);
    if (message) this.#arrive({ kind: 'abandoned', message }, now);
  }

  handleReset(event: ResetEvent, now: number): void {
    this.#arrive({ kind: 'reset', event }, now);
  }

  /** Offers the held records again, in the order they came. Call when a handshake has moved on. */
  retryHeld(now: number): void {
    if (this.#held.length === 0) return;
    const held = this.#held;
    this.#held = [];
    this.#heldStreams.clear();
    for (const arrival of held) {
      this.#window.refund(costOf(arrival));
      this.#arrive(arrival, now);
    }
    this.#window.balance();
  }

  release(cost: number): void {
    this.#window.refund(cost);
    this.#window.balance();
  }

  #remember(message: IncomingMessage): void {
    this.#unfinished.set(message.header.messageId, message);
    this.#unfinishedBytes += message.framer.heldBytes + BOOKKEEPING_COST;
    const limit = this.#options.maxPartialRecordBytes;
    if (this.#unfinishedBytes > limit) {
      throw outOfResources(`its unfinished records take more than ${limit} bytes`);
    }
  }

  #forget(messageId: number): IncomingMessage | undefined {
    const message = this.#unfinished.get(messageId);
    if (!message) return undefined;
    this.#unfinished.delete(messageId);
    this.#unfinishedBytes -= message.framer.heldBytes + BOOKKEEPING_COST;
    return message;
  }

  #arrive(arrival: Arrival, now: number): void {
    if (!this.#isBehindHeld(arrival) && this.#process(arrival, now)) return;
    if (this.#held.length >= MAX_HELD_ARRIVALS) throw outOfResources('too much awaits its keys');
    this.#held.push(arrival);
    this.#window.charge(costOf(arrival));
    if (arrival.kind !== 'reset') this.#heldStreams.add(arrival.message.header.streamId);
    else for (const streamId of arrival.event.streamIds) this.#heldStreams.add(streamId);
  }

  #isBehindHeld(arrival: Arrival): boolean {
    if (this.#held.length === 0) return false;
    return arrival.kind === 'reset' || this.#heldStreams.has(arrival.message.header.streamId);
  }

  /** False if the arrival must be held. */
  #process(arrival: Arrival, now: number): boolean {
    if (arrival.kind === 'record') {
      return this.#open(arrival.message, arrival.record, arrival.last, now);
    }
    if (arrival.kind === 'reset') {
      this.#options.emit(arrival.event);
      return true;
    }
    const { streamId, ppid, messageId } = arrival.message.header;
    if (arrival.message.connection && ppid !== this.#options.controlPpid) {
      this.#options.emit({ type: 'message-abandoned', streamId, messageId });
    }
    return true;
  }

  #open(message: IncomingMessage, record: Uint8Array, last: boolean, now: number): boolean {
    const opened = this.#options.open(record, message.underEmptyKey, now);
    if (opened === 'early') return false;
    const carriesData = typeof opened === 'object';
    message.hadStaleRecord ||= opened === 'stale';
    if (message.hadStaleRecord && (carriesData || message.connection)) {
      throw decryptionFailed('part of a message is under a connection that was given up');
    }

    if (carriesData) {
      if (message.underEmptyKey) throw unprotectedData('user data came under the empty key');
      this.recordsOpened++;
      this.#deliver(message, opened.plaintext, opened.connection, last);
    } else if (last && message.connection) {
      // Draft §4.4: a record of another type may stand anywhere in a message, also at its end.
      this.#deliver(message, EMPTY_BYTES, message.connection, last);
    }
    return true;
  }

  #deliver(
    message: IncomingMessage,
    bytes: Uint8Array,
    connection: Connection,
    last: boolean,
  ): void {
    const first = message.connection === undefined;
    message.connection = connection;
    const { streamId, ppid, unordered, messageId } = message.header;
    if (ppid === this.#options.controlPpid) {
      // One byte too many is enough to show that the message is too long.
      const room = CONTROL_MESSAGE_LENGTH + 1 - message.controlBytes.length;
      message.controlBytes = concatBytes([message.controlBytes, bytes.subarray(0, room)]);
      if (last) this.#options.onControlMessage(message.controlBytes, connection);
      return;
    }
    const cost = bytes.length + BOOKKEEPING_COST;
    this.#window.charge(cost);
    this.#options.emit({
      type: 'data',
      streamId,
      ppid,
      unordered,
      messageId,
      bytes,
      first,
      last,
      cost,
    });
  }
}

function beginMessage({ streamId, ppid, unordered, messageId }: SctpDataEvent): IncomingMessage {
  return {
    header: { streamId, ppid, unordered, messageId },
    framer: new RecordFramer(),
    underEmptyKey: false,
    connection: undefined,
    hadStaleRecord: false,
    controlBytes: EMPTY_BYTES,
  };
}

function costOf(arrival: Arrival): number {
  return BOOKKEEPING_COST + (arrival.kind === 'record' ? arrival.record.length : 0);
}
