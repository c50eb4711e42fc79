import type { SctpDataEvent } from '@sealane/sctp';
import { concatBytes, EMPTY_BYTES } from '@sealane/wire';
import type { Connection } from '../connections/connection.ts';
import { CONTROL_MESSAGE_LENGTH } from '../control-message.ts';
import { decryptionFailed, incompleteRecord, outOfResources, unprotectedData } from '../errors.ts';
import type { Emit } from '../events.ts';
import { PROTOCOL_PPID } from '../send/protocol-lane.ts';
import { type Arrival, beginMessage, type IncomingMessage, type ResetEvent } from './arrival.ts';
import { HeldArrivals } from './held-arrivals.ts';
import { UnfinishedMessages } from './unfinished-messages.ts';
import { BOOKKEEPING_COST, keepable, WindowAccount } from './window-account.ts';

/** Each retry walks all that is held. A handshake moves on about ten times. */
const MAX_RETRIES = 256;

export type OpenedRecord =
  | { readonly plaintext: Uint8Array; readonly connection: Connection }
  /** Not application data: DTLS has dealt with it, or has no use for it. */
  | 'handled'
  /** It overtook the handshake that gives its keys. */
  | 'early'
  /** It is protected by a connection whose handshake was given up. */
  | 'stale';

export interface OpenerOptions {
  readonly controlPpid: number;
  readonly maxPartialRecordBytes: number | undefined;
  readonly emit: Emit;
  isAuthenticated(): boolean;
  open(record: Uint8Array, underEmptyKey: boolean, now: number): OpenedRecord;
  onControlMessage(bytes: Uint8Array, protectedBy: Connection): void;
  releaseWindow(cost: number): void;
}

/**
 * Turns SCTP's messages back into the user's (draft §4.1). Records are opened as they complete,
 * whether or not the application reads, so that an old connection can close with nothing unread
 * under it. Failures are thrown, and end the association.
 */
export class MessageOpener {
  recordsOpened = 0;
  readonly #options: OpenerOptions;
  readonly #window: WindowAccount;
  readonly #unfinished: UnfinishedMessages<IncomingMessage>;
  #held: HeldArrivals | undefined;
  /** Since the last time that nothing was held. */
  #retries = 0;

  constructor(options: OpenerOptions) {
    this.#options = options;
    this.#unfinished = new UnfinishedMessages(options.maxPartialRecordBytes);
    this.#window = new WindowAccount(options.releaseWindow);
  }

  get isHolding(): boolean {
    return this.#held !== undefined;
  }

  /** Beyond those that the association counts. */
  get heldBytes(): number {
    return this.#window.uncounted + this.#unfinished.heldBytes + (this.#held?.bookkeeping ?? 0);
  }

  handleData(part: SctpDataEvent, now: number): void {
    this.#window.take(part.cost);
    const message = this.#unfinished.take(part.messageId) ?? beginMessage(part);
    const { framer } = message;
    message.underEmptyKey ||= part.keyId === 0;

    const trusted = this.#options.isAuthenticated();
    framer.push(part.bytes);
    for (let record = framer.next(trusted); record; record = framer.next(trusted)) {
      this.#arrive({ kind: 'record', message, record, last: part.last && framer.isEmpty }, now);
    }
    message.heldBytes = framer.heldBytes;
    if (!part.last) this.#unfinished.put(part.messageId, message);
    else if (!framer.isEmpty) throw incompleteRecord(part.streamId);
    this.#balanceWindow();
  }

  /** Draft §4.1: half a record of an abandoned message is no failure. */
  handleAbandoned(messageId: number, now: number): void {
    const message = this.#unfinished.take(messageId);
    if (message) this.#arrive({ kind: 'abandoned', message }, now);
  }

  handleReset(event: ResetEvent, now: number): void {
    this.#arrive({ kind: 'reset', event }, now);
  }

  /** Offers the held records again, in the order they came. Call when a handshake has moved on. */
  retryHeld(now: number): void {
    const held = this.#held;
    if (!held) {
      this.#balanceWindow();
      return;
    }
    if (++this.#retries > MAX_RETRIES) throw outOfResources('its handshake takes too many records');
    this.#held = undefined;
    for (const arrival of held.arrivals) {
      this.#window.refund(costOf(arrival));
      this.#arrive(arrival, now);
    }
    if (!this.isHolding) this.#retries = 0;
    this.#balanceWindow();
  }

  release(cost: number): void {
    this.#window.refund(cost);
    this.#balanceWindow();
  }

  #balanceWindow(): void {
    this.#window.balance(this.#options.isAuthenticated() ? 0 : this.#unfinished.beyondAllowance);
  }

  #arrive(arrival: Arrival, now: number): void {
    if (!this.#held?.blocks(arrival) && this.#process(arrival, now)) return;
    this.#held ??= new HeldArrivals();
    if (arrival.kind === 'record') arrival.record = keepable(arrival.record);
    this.#held.add(arrival);
    this.#window.charge(costOf(arrival));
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
    const isUserMessage =
      carriesData || message.connection || message.header.ppid !== PROTOCOL_PPID;
    if (message.hadStaleRecord && isUserMessage) {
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
      bytes: keepable(bytes),
      first,
      last,
      cost,
    });
  }
}

function costOf(arrival: Arrival): number {
  return BOOKKEEPING_COST + (arrival.kind === 'record' ? arrival.record.length : 0);
}
