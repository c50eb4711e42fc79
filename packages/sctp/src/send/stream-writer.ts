import {
  type MessageSource,
  type QueuedMessage,
  type SendStream,
  type StreamObserver,
  type StreamOptions,
  takeBytes,
  type Waiter,
} from '@sealane/wire';
import { OutgoingMessage } from './outgoing-message.ts';
import { type Policy, resolvePolicy } from './policy.ts';
import type { SendQueue } from './send-queue.ts';

export const HIGH_WATER_MARK = 256 * 1024;

/** What a queued message weighs besides its bytes, so that a run of empty ones is bounded too. */
const MESSAGE_OVERHEAD = 384;

interface Admission {
  /** Puts the message on the send queue, or throws why it cannot be sent. */
  enqueue(message: OutgoingMessage, payload: Uint8Array | MessageSource): void;
}

/** Writes messages straight into the send queue, and counts those that are still there. */
export class StreamWriter implements SendStream {
  buffered = 0;
  messagesSent = 0;
  bytesSent = 0;
  readonly #admission: Admission;
  readonly #queue: SendQueue;
  readonly #observer: StreamObserver;
  #policy: Policy;
  #length = 0;
  /** The messages whose writers wait for room. */
  #blocked: Map<QueuedMessage, Waiter> | undefined;
  #whenEmpty: Waiter | undefined;

  constructor(admission: Admission, queue: SendQueue, policy: Policy, observer: StreamObserver) {
    this.#admission = admission;
    this.#queue = queue;
    this.#policy = policy;
    this.#observer = observer;
  }

  get isEmpty(): boolean {
    return this.#length === 0;
  }

  get isWritable(): boolean {
    return this.buffered + this.#length * MESSAGE_OVERHEAD < HIGH_WATER_MARK;
  }

  get carriesEmptyMessages(): boolean {
    return this.#policy.sealer !== undefined;
  }

  configure(options: StreamOptions): void {
    this.#policy = resolvePolicy(options, this.#policy.sealer);
  }

  write(ppid: number, bytes: Uint8Array, now: number, context?: unknown): QueuedMessage {
    const copy = takeBytes(bytes.length);
    copy.set(bytes);
    const message = this.#append(ppid, copy, now, context);
    message.ownsBytes = true;
    return message;
  }

  writeShared(ppid: number, bytes: Uint8Array, now: number, context?: unknown): QueuedMessage {
    return this.#append(ppid, bytes, now, context);
  }

  writeFrom(ppid: number, source: MessageSource, now: number, context?: unknown): QueuedMessage {
    return this.#append(ppid, source, now, context);
  }

  resume(): void {
    this.#queue.resume(this.#policy.streamId);
  }

  notifyWhenWritable(message: QueuedMessage, waiter: Waiter): void {
    if (this.isWritable || message.state !== 'queued') {
      this.#observer.emit(waiter);
    } else {
      this.#blocked ??= new Map();
      this.#blocked.set(message, waiter);
    }
  }

  notifyWhenEmpty(waiter: Waiter): void {
    if (this.isEmpty) this.#observer.emit(waiter);
    else this.#whenEmpty = waiter;
  }

  cancelAll(): void {
    if (this.isEmpty) return;
    for (const message of this.#queue.messagesOn(this.#policy.streamId)) {
      if (message.writer === this) message.cancel();
    }
  }

  /** For its messages: bytes have come into the buffer, or have left it. */
  changeBuffered(change: number): void {
    this.buffered += change;
    if (this.#blocked && this.isWritable) {
      for (const waiter of this.#blocked.values()) this.#observer.emit(waiter);
      this.#blocked = undefined;
    }
  }

  /** For its messages: one has been taken or given up, and the last of its bytes leave the buffer. */
  handleEnd(message: OutgoingMessage, buffered: number): void {
    this.#length--;
    if (message.state === 'taken') {
      this.messagesSent++;
      this.bytesSent += message.size;
    } else if (message.reliable) {
      this.#observer.noteLostMessage();
    }
    const waiter = this.#blocked?.get(message);
    if (waiter) {
      this.#blocked?.delete(message);
      this.#observer.emit(waiter);
    }
    this.changeBuffered(-buffered);
    if (this.#length > 0 || !this.#whenEmpty) return;
    this.#observer.emit(this.#whenEmpty);
    this.#whenEmpty = undefined;
  }

  #append(
    ppid: number,
    payload: Uint8Array | MessageSource,
    now: number,
    context: unknown,
  ): OutgoingMessage {
    const message = new OutgoingMessage(this.#policy, ppid, payload, now, context, this);
    this.#admission.enqueue(message, payload);
    this.#length++;
    this.buffered += message.size;
    return message;
  }
}
