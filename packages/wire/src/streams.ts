import type { Machine } from './contract.ts';
import type { MessageOptions, MessageSource, MessageTransport } from './messages.ts';

/**
 * Stands for somebody who waits to read or to write. A machine runs no code of its caller's in the
 * middle of its own, so it hands the waiter back as an event, once, and the caller then calls `wake`.
 */
export interface Waiter {
  readonly type: 'ready';
  wake(): void;
}

/** How all the messages of a stream travel. */
export type StreamOptions = Omit<MessageOptions, 'ppid' | 'context'>;

/** These methods may run inside the transport's own, and must not call back into it. */
export interface StreamObserver {
  /** What this waiter waited for has happened. */
  emit(waiter: Waiter): void;
  /** A reliable message was given up before the transport had taken all of it. */
  noteLostMessage(): void;
}

/** A message that has been written to a stream. */
export interface QueuedMessage {
  /** `'taken'` means that its last piece has left the buffer, not that it has arrived. */
  readonly state: 'queued' | 'taken' | 'given-up';
  readonly reliable: boolean;
  /** A source may change it until it gives its first piece. */
  ppid: number;
  /** Its source has this many more bytes in memory, which count as `buffered` until pulled. */
  announce(bytes: number): void;
  /** Gives it up, so that it never arrives whole. Does nothing once it has been taken. */
  cancel(): void;
}

/**
 * The writing end of a stream. Its messages wait in the transport's own queue, and in no other.
 * The three ways to write throw what the transport's `send` would, and take the same `context`.
 */
export interface SendStream {
  /** The bytes that the transport has not yet taken. */
  readonly buffered: number;
  /** Whether the transport has taken, or given up, every message. */
  readonly isEmpty: boolean;
  /** Whether the queue is below its high-water mark. Writes above the mark succeed too. */
  readonly isWritable: boolean;
  /** Plain SCTP cannot, and DTLS over SCTP can. */
  readonly carriesEmptyMessages: boolean;
  /** These two count the messages that have been taken. */
  readonly messagesSent: number;
  readonly bytesSent: number;
  /** Changes the options of the messages that follow. The stream's id stays. */
  configure(options: StreamOptions): void;
  /** Queues a copy of the bytes. */
  write(ppid: number, bytes: Uint8Array, now: number, context?: unknown): QueuedMessage;
  /** Queues the bytes themselves, which must never change. */
  writeShared(ppid: number, bytes: Uint8Array, now: number, context?: unknown): QueuedMessage;
  /** Queues a message that is read piece by piece, as the network can take it. */
  writeFrom(ppid: number, source: MessageSource, now: number, context?: unknown): QueuedMessage;
  /** A source that answered `'wait'` has something to give. */
  resume(): void;
  /** Emits the waiter once the stream is writable, or the message is no longer queued. */
  notifyWhenWritable(message: QueuedMessage, waiter: Waiter): void;
  /** Emits the waiter once the stream is empty. It replaces any other that waits for that. */
  notifyWhenEmpty(waiter: Waiter): void;
  /** Gives up every message that is queued. */
  cancelAll(): void;
}

/** What a session runs on: SCTP, bare or under either arrangement with DTLS. */
export interface StreamTransport<Event> extends MessageTransport, Machine<Event> {
  /** Plain SCTP has none. It is final from `connected` on. */
  readonly mode?: 'webrtc' | 'dtls-sctp' | 'rfc6083';
  /** The largest message that the peer takes, if it names a limit. */
  readonly peerMaxMessageSize?: number;
  /** Several may be open on one stream id. Each counts its own messages. */
  openStream(options: StreamOptions, observer: StreamObserver): SendStream;
}
