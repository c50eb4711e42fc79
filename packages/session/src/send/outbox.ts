import { type QueuedMessage, SealaneError, type SendStream } from '@sealane/wire';
import { ppidOf } from '../channels/ppid.ts';
import type { Host } from '../host.ts';
import { PLACEHOLDER, StreamedMessage } from './streamed-message.ts';

/** A channel, or for bare messages the session. */
export interface OutboxOwner {
  readonly closeReason: SealaneError | undefined;
}

/**
 * Writes messages to a stream of the transport, which holds them and counts them. This adds the
 * rules that lie above SCTP: the peer's limit on size, and a channel's PPIDs.
 */
export class Outbox {
  readonly stream: SendStream;
  readonly #host: Host;
  readonly #owner: OutboxOwner;
  /** Unset on a channel, where the PPID tells the kind of each message. */
  readonly #ppid: number | undefined;

  constructor(host: Host, owner: OutboxOwner, stream: SendStream, ppid?: number) {
    this.#host = host;
    this.#owner = owner;
    this.stream = stream;
    this.#ppid = ppid;
  }

  /** The PPID of a binary message that proves to be empty, where such a message has its own. */
  get emptyPpid(): number | undefined {
    return this.#ppid === undefined ? ppidOf('binary', true) : undefined;
  }

  /** Queues a copy of a binary message. */
  write(bytes: Uint8Array, now: number, context?: unknown): QueuedMessage {
    if (bytes.length === 0) return this.writeShared(bytes, false, now, context);
    this.checkSize(bytes.length);
    this.#host.wake();
    return this.stream.write(this.#ppid ?? ppidOf('binary', false), bytes, now, context);
  }

  /** Queues bytes that will never change. */
  writeShared(bytes: Uint8Array, isText: boolean, now: number, context?: unknown): QueuedMessage {
    const isEmpty = bytes.length === 0;
    const ppid = this.#ppid ?? ppidOf(isText ? 'text' : 'binary', isEmpty);
    this.checkSize(bytes.length);
    this.#host.wake();
    return isEmpty && this.#ppid === undefined
      ? this.stream.writeFrom(ppid, { pull: () => PLACEHOLDER }, now, context)
      : this.stream.writeShared(ppid, bytes, now, context);
  }

  /** Queues a binary message whose bytes are still to come. Later messages wait behind it. */
  begin(now: number, context?: unknown): StreamedMessage {
    const ppid = this.#ppid ?? ppidOf('binary', false);
    this.#host.wake();
    return new StreamedMessage(this.#host, this, ppid, now, context);
  }

  /** Gives a message up, unless the transport has taken all of it. */
  cancel(message: QueuedMessage): void {
    message.cancel();
    this.#host.wake();
  }

  /** Why a message was given up, if not by `cancel`. For an unreliable one to expire is no failure. */
  failureOf(message: QueuedMessage): SealaneError | undefined {
    const { closeReason } = this.#owner;
    if (closeReason || !message.reliable) return closeReason;
    return new SealaneError('ERR_MESSAGE_ABANDONED', 'the message could not be sent');
  }

  checkSize(size: number): void {
    const limit = this.#host.transport.peerMaxMessageSize;
    if (limit === undefined || size <= limit) return;
    throw new SealaneError(
      'ERR_MESSAGE_TOO_LARGE',
      `the other side takes messages of at most ${limit} bytes: send several smaller ones`,
    );
  }
}
