import { isArrayBuffer, isUint8Array } from 'node:util/types';
import { LazySet, Queue, SealaneError } from '@sealane/wire';
import type { Sendable } from '../api/channel.ts';
import { type Deferred, defer, quietRejection } from '../async/promises.ts';
import { invalidArgument } from '../validation.ts';
import {
  type Destination,
  type MessageKeeper,
  OutgoingMessage,
  type Payload,
  tooLargeError,
} from './outgoing-message.ts';

export const HIGH_WATER_MARK = 256 * 1024;
/** What a queued message weighs besides its bytes, so that a run of empty ones is bounded too. */
const MESSAGE_OVERHEAD = 384;
const ACCEPTED = Promise.resolve();

export interface OutboxHost {
  /** Something was submitted. */
  wake(): void;
  /** A submitted message that was waiting has something to give. */
  resume(): void;
  noteLostMessage(): void;
  /** A message with a context was given up before the transport saw it. */
  noteUnsubmitted(context: unknown): void;
}

/** The messages of one stream that the transport has not yet taken whole. */
export class Outbox implements MessageKeeper {
  bufferedAmount = 0;
  messagesSent = 0;
  bytesSent = 0;
  readonly #host: OutboxHost;
  /** From the oldest that has not ended on. */
  readonly #messages = new Queue<OutgoingMessage>();
  #openCount = 0;
  /** A streamed message that may yet be empty or too large, and all that were sent after it. */
  readonly #unsubmitted = new Queue<OutgoingMessage>();
  /** Those whose callers wait only for room. */
  readonly #blocked = new LazySet<OutgoingMessage>();
  #drained: Deferred<void> | undefined;

  constructor(host: OutboxHost) {
    this.#host = host;
  }

  get isEmpty(): boolean {
    return this.#openCount === 0;
  }

  send(payload: Payload, destination: Destination, signal: AbortSignal | undefined): Promise<void> {
    if (signal?.aborted) return quietRejection(signal.reason);
    const message = new OutgoingMessage(payload, destination, this);
    if (message.size > destination.maxMessageSize)
      return quietRejection(tooLargeError(destination));

    // A refusal by the transport is thrown from here, before anything has changed.
    if (this.#unsubmitted.length === 0 && canBeSubmitted(message)) this.#submit(message);
    else this.#unsubmitted.push(message);
    this.#messages.push(message);
    this.#openCount++;
    this.bufferedAmount += message.size;

    if (message.isComplete) {
      if (this.#hasRoom()) return ACCEPTED;
      this.#blocked.add(message);
    }
    return message.wait(signal);
  }

  /** Resolves when every message has been taken or given up. */
  drained(): Promise<void> {
    if (this.isEmpty) return ACCEPTED;
    this.#drained ??= defer();
    return this.#drained.promise;
  }

  /** Gives up every message. */
  fail(reason: unknown): void {
    this.#unsubmitted.clear();
    this.#blocked.clear();
    for (const message of [...this.#messages]) message.fail(reason);
  }

  changeBuffered(change: number): void {
    this.bufferedAmount += change;
    if (change < 0) this.#releaseBlocked();
  }

  handleGrowth(message: OutgoingMessage): void {
    if (message.isComplete) this.#blocked.add(message);
    this.#advance();
  }

  handleEnd(message: OutgoingMessage, outcome: 'sent' | 'given-up'): void {
    this.#openCount--;
    while (this.#messages.at(0)?.hasEnded) this.#messages.shift();
    if (this.#blocked.size > 0) this.#blocked.delete(message);
    if (outcome === 'sent') {
      this.messagesSent++;
      this.bytesSent += message.size;
      this.#releaseBlocked();
    } else {
      if (message.destination.isReliable) this.#host.noteLostMessage();
      const { context } = message.destination;
      if (context !== undefined && !message.isSubmitted) this.#host.noteUnsubmitted(context);
      this.#advance();
    }
    if (this.isEmpty) {
      this.#drained?.resolve();
      this.#drained = undefined;
    }
  }

  /** Calls the transport, so it must not run inside a `pull`. */
  #advance(): void {
    for (let next = this.#unsubmitted.at(0); next; next = this.#unsubmitted.at(0)) {
      if (!next.hasEnded && !canBeSubmitted(next)) break;
      this.#unsubmitted.shift();
      try {
        if (!next.hasEnded) this.#submit(next);
      } catch (refusal) {
        // What refuses one message refuses those behind it.
        const refused = [next, ...this.#unsubmitted];
        this.#unsubmitted.clear();
        for (const message of refused) this.#blocked.delete(message);
        for (const message of refused) message.fail(refusal);
      }
    }
    this.#host.resume();
    this.#releaseBlocked();
  }

  #submit(message: OutgoingMessage): void {
    message.destination.submit(message);
    message.isSubmitted = true;
    this.#host.wake();
  }

  #hasRoom(): boolean {
    return this.bufferedAmount + this.#openCount * MESSAGE_OVERHEAD < HIGH_WATER_MARK;
  }

  #releaseBlocked(): void {
    if (this.#blocked.size === 0 || !this.#hasRoom()) return;
    for (const message of this.#blocked) message.unblock();
    this.#blocked.clear();
  }
}

function canBeSubmitted(message: OutgoingMessage): boolean {
  if (message.isComplete) return true;
  const { takesOnlyWholeMessages, marksEmptyMessages } = message.destination;
  return !takesOnlyWholeMessages && (message.size > 0 || !marksEmptyMessages);
}

export function toPayload(data: Sendable): Payload {
  if (typeof data === 'string' || isUint8Array(data)) return data;
  if (isArrayBuffer(data)) return new Uint8Array(data);
  if (typeof data?.[Symbol.asyncIterator] === 'function') return data;
  const expected = 'a string, a Uint8Array, an ArrayBuffer or an async iterable of Uint8Array';
  throw invalidArgument('a message', expected, data);
}

/**
 * What `send` returns for an exception. A bad argument is the program's fault and is an ordinary
 * rejection; the other side can cause any other, so it must not end a process that did not await.
 */
export function sendFailure(reason: unknown): Promise<never> {
  const isBadArgument = reason instanceof SealaneError && reason.code === 'ERR_INVALID_ARGUMENT';
  return isBadArgument ? Promise.reject(reason) : quietRejection(reason);
}
