import { type MessagePiece, type MessageSource, SealaneError } from '@sealane/wire';
import { type Deferred, defer, ignore, onAbort } from '../async/promises.ts';
import { type MessageBody, WholeBody } from './message-body.ts';
import { StreamedBody, type StreamObserver } from './streamed-body.ts';

export type Payload = string | Uint8Array | AsyncIterable<Uint8Array>;

/** RFC 8831 §6.6: one ignored byte stands for an empty message on a channel. */
const PLACEHOLDER: MessagePiece = { bytes: new Uint8Array(1), last: true };

/** Where a message goes, and on what terms. */
export interface Destination {
  readonly isReliable: boolean;
  readonly maxMessageSize: number;
  /** A streamed message is read to its end, or found too large, before `submit` gets it. */
  readonly takesOnlyWholeMessages?: boolean;
  /** An empty message has a PPID of its own, so `submit` has to know whether it is one. */
  readonly marksEmptyMessages: boolean;
  /** The application's, for a 'send-failed'. */
  readonly context?: unknown;
  /** The bytes never change, so they need no copy. Says what they hold. */
  readonly shared?: 'text' | 'binary';
  submit(message: OutgoingMessage): void;
}

/** What a message tells its outbox. */
export interface MessageKeeper {
  changeBuffered(change: number): void;
  /** A streamed message has more to give, or has reached its end. */
  handleGrowth(message: OutgoingMessage): void;
  handleEnd(message: OutgoingMessage, outcome: 'sent' | 'given-up'): void;
}

/** One call of `send`: a source to the transport, and a promise to the application. */
export class OutgoingMessage implements MessageSource, StreamObserver {
  readonly destination: Destination;
  readonly isText: boolean;
  /** Unset where nothing depends on it, since SCTP asks for a prompt SACK on its behalf. */
  readonly settle: MessageSource['settle'];
  readonly #body: MessageBody;
  readonly #keeper: MessageKeeper;
  /** From then on it is the transport that reports a failure. */
  isSubmitted = false;
  #hasEnded = false;
  #caller: Deferred<void> | undefined;
  #signal: AbortSignal | undefined;
  #stopListening = ignore;

  constructor(payload: Payload, destination: Destination, keeper: MessageKeeper) {
    this.destination = destination;
    this.isText = typeof payload === 'string' || destination.shared === 'text';
    this.#keeper = keeper;
    this.#body =
      typeof payload === 'string' || ArrayBuffer.isView(payload)
        ? new WholeBody(payload, destination.shared !== undefined)
        : new StreamedBody(
            payload,
            this,
            destination.takesOnlyWholeMessages ? destination.maxMessageSize + 1 : 1,
          );
    this.settle = this.#body.settle;
  }

  /** How many bytes there have been so far. */
  get size(): number {
    return this.#body.size;
  }

  /** Whether `size` is final. */
  get isComplete(): boolean {
    return this.#body.isComplete;
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** The caller's promise, for a message that cannot let it go on at once. */
  wait(signal: AbortSignal | undefined): Promise<void> {
    const caller = defer<void>();
    this.#caller = caller;
    this.#signal = signal;
    this.#stopListening = onAbort(signal, (reason) => this.fail(reason));
    if (this.#body instanceof StreamedBody) this.#body.start();
    return caller.promise;
  }

  /** The outbox has room. That may come of an abort which has yet to reach this message. */
  unblock(): void {
    if (!this.#signal?.aborted) this.#releaseCaller();
  }

  pull(limit: number): MessagePiece | 'wait' | 'abandon' {
    if (this.#hasEnded) return 'abandon';
    const piece = this.#body.take(limit);
    if (piece === 'wait') return piece;
    this.#keeper.changeBuffered(-piece.bytes.length);
    if (!piece.last) return piece;
    this.#hasEnded = true;
    this.#releaseCaller();
    this.#keeper.handleEnd(this, 'sent');
    return this.size === 0 && this.destination.marksEmptyMessages ? PLACEHOLDER : piece;
  }

  discard(): void {
    // A transport that closes discards first and tells why afterwards, within the same tick.
    queueMicrotask(() => {
      if (this.#hasEnded) return;
      if (!this.destination.isReliable) this.#releaseCaller();
      this.fail(new SealaneError('ERR_MESSAGE_ABANDONED', 'the message could not be sent'));
    });
  }

  handleGrowth(added: number): void {
    this.#keeper.changeBuffered(added);
    if (this.size > this.destination.maxMessageSize) this.fail(tooLargeError(this.destination));
    else this.#keeper.handleGrowth(this);
  }

  fail(reason: unknown): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#stopListening();
    this.#caller?.reject(reason);
    this.#keeper.changeBuffered(-this.#body.buffered);
    this.#body.cancel();
    this.#keeper.handleEnd(this, 'given-up');
  }

  /** From now on the signal has no effect. */
  #releaseCaller(): void {
    if (!this.#caller) return;
    this.#stopListening();
    this.#caller.resolve();
  }
}

export function tooLargeError({ maxMessageSize }: Destination): SealaneError {
  return new SealaneError(
    'ERR_MESSAGE_TOO_LARGE',
    `the other side takes messages of at most ${maxMessageSize} bytes: send several smaller ones`,
  );
}
