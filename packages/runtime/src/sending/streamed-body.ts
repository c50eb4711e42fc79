import { isUint8Array } from 'node:util/types';
import { concatBytes, copyBytes, type MessagePiece, Queue } from '@sealane/wire';
import { ignore } from '../async/promises.ts';
import { invalidArgument } from '../validation.ts';
import type { MessageBody } from './message-body.ts';

const READ_AHEAD = 128 * 1024;

export interface StreamObserver {
  /** More bytes are buffered, or the end has come. */
  handleGrowth(added: number): void;
  fail(reason: unknown): void;
}

/** A message that is read from an async iterable, a little ahead of the network. */
export class StreamedBody implements MessageBody {
  buffered = 0;
  size = 0;
  readonly #iterable: AsyncIterable<Uint8Array>;
  readonly #observer: StreamObserver;
  readonly #chunks = new Queue<Uint8Array>();
  #iterator: AsyncIterator<Uint8Array> | undefined;
  /** How much of the first chunk has been taken. */
  #offset = 0;
  /** Until its turn comes, a message reads only what its destination must know beforehand. */
  #readAhead: number;
  #state: 'paused' | 'reading' | 'complete' | 'cancelled' = 'paused';

  constructor(
    iterable: AsyncIterable<Uint8Array>,
    observer: StreamObserver,
    firstReadAhead: number,
  ) {
    this.#readAhead = firstReadAhead;
    this.#iterable = iterable;
    this.#observer = observer;
  }

  get isComplete(): boolean {
    return this.#state === 'complete';
  }

  start(): void {
    this.#state = 'reading';
    void this.#read();
  }

  take(limit: number): MessagePiece | 'wait' {
    // SCTP cannot end a message with nothing, so one byte stays until it is known to be the last.
    const length = Math.min(limit, this.isComplete ? this.buffered : this.buffered - 1);
    this.#readAhead = READ_AHEAD;
    if (this.#state === 'paused') {
      this.#state = 'reading';
      // This runs inside the transport, where the application's code must not.
      queueMicrotask(() => void this.#read());
    }
    if (length <= 0 && !this.isComplete) return 'wait';
    const bytes = this.#takeBytes(length);
    return { bytes, last: this.isComplete && this.buffered === 0 };
  }

  cancel(): void {
    const wasOpen = this.#state === 'paused' || this.#state === 'reading';
    this.#state = 'cancelled';
    this.#chunks.clear();
    this.buffered = 0;
    if (!wasOpen) return;
    Promise.resolve()
      .then(() => this.#iterator?.return?.())
      .catch(ignore);
  }

  async #read(): Promise<void> {
    try {
      this.#iterator ??= this.#iterable[Symbol.asyncIterator]();
      while (this.#state === 'reading' && this.buffered < this.#readAhead) {
        this.#accept(await this.#iterator.next());
      }
      if (this.#state === 'reading') this.#state = 'paused';
    } catch (reason) {
      this.#observer.fail(reason);
    }
  }

  #accept({ done, value }: IteratorResult<Uint8Array>): void {
    if (this.#state === 'cancelled') return;
    if (done) {
      this.#state = 'complete';
      this.#observer.handleGrowth(0);
    } else if (!isUint8Array(value)) {
      throw invalidArgument('each chunk of a streamed message', 'a Uint8Array', value);
    } else if (value.length > 0) {
      // The iterable may fill the same memory again.
      this.#chunks.push(copyBytes(value));
      this.buffered += value.length;
      this.size += value.length;
      this.#observer.handleGrowth(value.length);
    }
  }

  #takeBytes(length: number): Uint8Array {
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
    this.buffered -= length;
    return runs.length === 1 ? runs[0] : concatBytes(runs);
  }
}
