import { ContentType, measureRecord } from '@sealane/dtls';
import type { SctpDataEvent } from '@sealane/sctp';
import { Queue } from '@sealane/wire';
import { decryptionFailed, outOfResources, unprotectedData } from '../errors.ts';
import type { DtlsSctpDataEvent } from '../events.ts';
import type { SessionParts } from '../protection.ts';
import type { ResetEvent } from '../receive/arrival.ts';
import { bookkeepingOf, MAX_ARRIVALS } from '../receive/held-arrivals.ts';
import { BOOKKEEPING_COST, WAITING_BYTES, WindowAccount } from '../receive/window-account.ts';
import type { Handshakes } from './handshakes.ts';
import { MessageAssembler } from './message-assembler.ts';

/**
 * The receive window is this much wider during a renegotiation. An application that reads only as
 * fast as it can answer stops while its answers wait, and the handshake has to get past that.
 */
const RENEGOTIATION_HEADROOM = 2 ** 20;

type Held =
  DtlsSctpDataEvent | ResetEvent | { readonly type: 'early'; readonly message: SctpDataEvent };

/**
 * Opens the one record of each message (RFC 6083 §4.1) as soon as it is whole. So all that came
 * before a ChangeCipherSpec or a close_notify has been processed by then (§4.7, §4.9).
 */
export class Receiver {
  recordsOpened = 0;
  readonly #parts: SessionParts;
  readonly #handshakes: Handshakes;
  readonly #assembler: MessageAssembler;
  readonly #window: WindowAccount;
  /** What came before the end of its handshake, and all that has come since. */
  readonly #held = new Queue<Held>();
  #heldBookkeeping = 0;

  constructor(parts: SessionParts, handshakes: Handshakes) {
    this.#parts = parts;
    this.#handshakes = handshakes;
    this.#assembler = new MessageAssembler(parts.options.maxPartialRecordBytes);
    this.#window = new WindowAccount((cost) => parts.association.release(cost));
  }

  get isHolding(): boolean {
    return this.#held.length > 0;
  }

  /** Beyond those that the association counts. */
  get heldBytes(): number {
    return this.#window.uncounted + this.#assembler.unfinished.heldBytes + this.#heldBookkeeping;
  }

  handleData(part: SctpDataEvent, now: number): void {
    this.#window.take(part.cost);
    const message = this.#assembler.add(part, this.#handshakes.current !== undefined);
    if (!message) return;
    const arrival = isOneRecord(message.bytes)
      ? this.#open(message, now)
      : this.#admitPlain(message);
    if (arrival) this.#pass(arrival);
  }

  /** The application has seen nothing of it. */
  handleAbandoned(messageId: number): void {
    this.#assembler.unfinished.take(messageId);
  }

  handleReset(event: ResetEvent): void {
    this.#pass(event);
  }

  release(cost: number): void {
    this.#window.refund(cost);
    this.#balanceWindow();
  }

  advance(now: number): void {
    const { stage } = this.#handshakes;
    if (stage !== 'negotiating' && stage !== 'confirming') this.#deliverHeld(now);
    this.#balanceWindow();
  }

  #open(message: SctpDataEvent, now: number): Held | undefined {
    const type = message.bytes[0];
    if (type === ContentType.applicationData && message.keyId === 0) {
      throw unprotectedData('user data came under the empty key');
    }
    const result = this.#handshakes.open(message.bytes, now);
    if (result === 'handled') return undefined;
    if (result === 'invalid') throw decryptionFailed('it is not authentic');
    if (result === 'early') {
      // §4.7: user messages may pass Finished, but the handshake itself keeps its order.
      if (type !== ContentType.applicationData && type !== ContentType.alert) {
        throw unprotectedData('a handshake record came before its turn');
      }
      this.#window.charge(costOf(message.bytes));
      return { type: 'early', message };
    }
    const { current } = this.#handshakes;
    if (current) current.bytesProtected += result.length;
    this.recordsOpened++;
    return this.#dataEvent(message, result);
  }

  /** Draft §6.5.2, step 4. */
  #admitPlain(message: SctpDataEvent): DtlsSctpDataEvent {
    if (message.keyId !== 0 || this.#handshakes.current) {
      throw unprotectedData('the peer sent a message that is not exactly one DTLS record');
    }
    if (!this.#parts.options.rfc6083?.allowPlaintext) {
      throw unprotectedData(
        'a plain message came before the handshake: set rfc6083AllowPlaintext to take such messages',
      );
    }
    return { ...this.#dataEvent(message, message.bytes), encrypted: false };
  }

  #dataEvent(message: SctpDataEvent, bytes: Uint8Array): DtlsSctpDataEvent {
    const { streamId, ppid, unordered, messageId } = message;
    const cost = costOf(bytes);
    this.#window.charge(cost);
    return {
      type: 'data',
      streamId,
      ppid,
      unordered,
      messageId,
      bytes,
      first: true,
      last: true,
      cost,
    };
  }

  #pass(arrival: Held): void {
    if (arrival.type !== 'early' && !this.isHolding && this.#handshakes.current) {
      this.#parts.emit(arrival);
      return;
    }
    if (this.#held.length >= MAX_ARRIVALS) throw outOfResources('too much awaits its keys');
    this.#held.push(arrival);
    this.#heldBookkeeping +=
      arrival.type === 'incoming-reset' ? bookkeepingOf(arrival) : WAITING_BYTES;
  }

  #deliverHeld(now: number): void {
    this.#heldBookkeeping = 0;
    for (let held = this.#held.shift(); held; held = this.#held.shift()) {
      if (held.type === 'early') this.#window.refund(costOf(held.message.bytes));
      const arrival = held.type === 'early' ? this.#open(held.message, now) : held;
      if (arrival?.type === 'early') throw decryptionFailed('its handshake was given up');
      if (arrival) this.#parts.emit(arrival);
    }
  }

  #balanceWindow(): void {
    const { current, sealing } = this.#handshakes;
    if (!current) this.#window.balance(this.#assembler.unfinished.beyondAllowance);
    else this.#window.balance(sealing ? 0 : -RENEGOTIATION_HEADROOM);
  }
}

function isOneRecord(bytes: Uint8Array): boolean {
  const type = bytes[0];
  const isKnown = type >= ContentType.changeCipherSpec && type <= ContentType.applicationData;
  return isKnown && measureRecord(bytes, 0, bytes.length, 0) === bytes.length;
}

function costOf(bytes: Uint8Array): number {
  return bytes.length + BOOKKEEPING_COST;
}
