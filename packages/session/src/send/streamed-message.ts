import {
  concatBytes,
  copyBytes,
  type MessagePiece,
  type MessageSource,
  Queue,
  type QueuedMessage,
  SealaneError,
  type Waiter,
} from '@sealane/wire';
import type { Host } from '../host.ts';
import type { Outbox } from './outbox.ts';

const READ_AHEAD = 128 * 1024;

/** RFC 8831 §6.6: SCTP cannot carry an empty message, so on a channel one ignored byte stands for it. */
export const PLACEHOLDER: MessagePiece = { bytes: new Uint8Array(1), last: true };

/** A message of any size, whose writer supplies its bytes a little ahead of the network. */
export class StreamedMessage implements MessageSource {
  readonly queued: QueuedMessage;
  /** `end` has been called. */
  isComplete = false;
  readonly #host: Host;
  readonly #outbox: Outbox;
  readonly #chunks = new Queue<Uint8Array>();
  #size = 0;
  #buffered = 0;
  /** How much of the first chunk has been taken. */
  #offset = 0;
  /** Until its turn comes, a message wants only its first chunk. */
  #readAhead = 1;
  #whenWanted: Waiter | undefined;
  #whenWritable: Waiter | undefined;

  constructor(host: Host, outbox: Outbox, ppid: number, now: number, context: unknown) {
    this.#host = host;
    this.#outbox = outbox;
    this.queued = outbox.stream.writeFrom(ppid, this, now, context);
  }

  /** Whether more can be appended: it has neither ended nor been given up. */
  get isOpen(): boolean {
    return !this.isComplete && this.queued.state === 'queued';
  }

  /** Whether its writer should wait, by `notifyWhenWanted`, before it appends more. */
  get isFull(): boolean {
    return this.#buffered >= this.#readAhead;
  }

  /** Adds a copy of the bytes. If it throws, the writer must cancel the message. */
  append(bytes: Uint8Array): void {
    if (!this.isOpen || bytes.length === 0) return;
    this.#outbox.checkSize(this.#size + bytes.length);
    this.#chunks.push(copyBytes(bytes));
    this.#size += bytes.length;
    this.#buffered += bytes.length;
    this.queued.announce(bytes.length);
    this.#resume();
  }

  /** There are no more bytes. If it throws, the writer must cancel the message. */
  end(): void {
    if (!this.isOpen) return;
    const { emptyPpid, stream } = this.#outbox;
    if (this.#size === 0 && emptyPpid !== undefined) {
      this.queued.ppid = emptyPpid;
    } else if (this.#size === 0 && !stream.carriesEmptyMessages) {
      throw new SealaneError('ERR_SCTP_EMPTY_MESSAGE', 'plain SCTP cannot carry an empty message');
    }
    this.isComplete = true;
    if (this.#whenWritable) stream.notifyWhenWritable(this.queued, this.#whenWritable);
    this.#whenWritable = undefined;
    this.#resume();
  }

  /** For a message that is full: emits the waiter once it is not, or has been given up. */
  notifyWhenWanted(waiter: Waiter): void {
    this.#whenWanted = waiter;
  }

  /** For an open message: emits the waiter once it has ended and its stream is writable, or it is given up. */
  notifyWhenWritable(waiter: Waiter): void {
    this.#whenWritable = waiter;
  }

  pull(limit: number): MessagePiece | 'wait' {
    // SCTP cannot end a message with nothing, so one byte stays until it is known to be the last.
    const length = Math.min(limit, this.isComplete ? this.#buffered : this.#buffered - 1);
    const bytes = length > 0 || this.isComplete ? this.#take(length) : undefined;
    this.#readAhead = READ_AHEAD;
    if (!this.isFull) this.#askForMore();
    if (!bytes) return 'wait';
    if (this.#size === 0 && this.#outbox.emptyPpid !== undefined) return PLACEHOLDER;
    return { bytes, last: this.isComplete && this.#buffered === 0 };
  }

  discard(): void {
    this.#chunks.clear();
    this.#buffered = 0;
    this.#askForMore();
    if (this.#whenWritable) this.#host.emit(this.#whenWritable);
  }

  #askForMore(): void {
    if (this.#whenWanted) this.#host.emit(this.#whenWanted);
    this.#whenWanted = undefined;
  }

  #resume(): void {
    this.#outbox.stream.resume();
    this.#host.wake();
  }

  #take(length: number): Uint8Array {
    const runs: Uint8Array[] = [];
    for (let missing = length; missing > 0; ) {
      const chunk = this.#chunks.at(0) as Uint8Array;
      const run = chunk.subarray(this.#offset, this.#offset + missing);
      runs.push(run);
      missing -= run.length;
      this.#offset += run.length;
      if (this.#offset === chunk.length) {
        this.#chunks.shift();
        this.#offset = 0;
      }
    }
    this.#buffered -= length;
    return runs.length === 1 ? runs[0] : concatBytes(runs);
  }
}
