import { Queue } from '@sealane/wire';
import type { StreamId } from '../packet/numbers.ts';
import type { OutgoingMessage } from './outgoing-message.ts';
import { DEFAULT_PRIORITY } from './policy.ts';

/** The queue and the counters of one stream. It sends one message at a time (RFC 8260 §2.2.2). */
export class OutgoingStream {
  readonly id: StreamId;
  /** Bytes given as a Uint8Array that are not yet in a chunk. */
  bufferedAmount = 0;
  /** It takes no messages from `resetStream` until the peer's answer. */
  resetting = false;
  /** Where it stands in its scheduler's StreamHeap, which alone writes these three. */
  heapIndex = -1;
  rank = 0;
  ticket = 0;
  /** The message whose turn has come. Nothing passes it. */
  #current: OutgoingMessage | undefined;
  #urgent: Queue<OutgoingMessage> | undefined;
  readonly #ordinary = new Queue<OutgoingMessage>();
  #nextOrdered = 0;
  #nextUnordered = 0;

  constructor(id: StreamId) {
    this.id = id;
  }

  get head(): OutgoingMessage | undefined {
    return this.#current ?? this.#urgent?.at(0) ?? this.#ordinary.at(0);
  }

  get priority(): number {
    return this.head?.policy.priority ?? DEFAULT_PRIORITY;
  }

  get ready(): boolean {
    return this.head?.parked === false;
  }

  get hasUrgent(): boolean {
    return this.#current?.policy.urgent === true || this.#urgent?.at(0) !== undefined;
  }

  *messages(): IterableIterator<OutgoingMessage> {
    if (this.#current) yield this.#current;
    yield* this.#urgent ?? [];
    yield* this.#ordinary;
  }

  push(message: OutgoingMessage): void {
    this.bufferedAmount += message.uncut;
    if (message.policy.urgent) {
      this.#urgent ??= new Queue();
      this.#urgent.push(message);
    } else {
      this.#ordinary.push(message);
    }
  }

  resume(): void {
    for (const message of [this.head, this.#ordinary.at(0)]) {
      if (message) message.parked = false;
    }
  }

  /** Commits the stream to its head. */
  claimHead(): void {
    this.#current ??= this.#urgent?.shift() ?? this.#ordinary.shift();
  }

  removeHead(): void {
    this.claimHead();
    if (this.#current?.isWhole) this.bufferedAmount -= this.#current.uncut;
    this.#current = undefined;
  }

  restartNumbering(): void {
    this.#nextOrdered = 0;
    this.#nextUnordered = 0;
  }

  /** DATA carries the low half of this number. */
  takeMessageNumber(unordered: boolean): number {
    return (unordered ? this.#nextUnordered++ : this.#nextOrdered++) >>> 0;
  }
}
