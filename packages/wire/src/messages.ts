import type { SealaneError } from './errors.ts';

/** How one message travels. It is reliable unless one of the two limits is set. */
export interface MessageOptions {
  readonly streamId: number;
  readonly ppid: number;
  readonly unordered?: boolean | undefined;
  /** RFC 7496: give up after this many retransmissions. */
  readonly maxRetransmissions?: number | undefined;
  /** RFC 3758: give up this many milliseconds after `send`. */
  readonly lifetime?: number | undefined;
  /**
   * Its stream's weight or rank while it is the next message there (RFC 8260 §3): 1 to 65535, and
   * more is better. Default 256.
   */
  readonly priority?: number | undefined;
  /** Asks for a 'send-failed' event, which carries this, if the message is not acknowledged. */
  readonly context?: unknown;
}

/** A run of a message's bytes. They belong to the transport until the piece is settled. */
export interface MessagePiece {
  /** Never empty, except where the transport says that it carries empty messages. */
  readonly bytes: Uint8Array;
  readonly last: boolean;
  /** The SCTP-AUTH key for every chunk cut from this piece. Unset means the active key. */
  readonly keyId?: number | undefined;
}

/**
 * A message that the transport reads piece by piece, only as the network can take it, so that a
 * message of any size passes through bounded memory. These methods run inside the transport's own,
 * and must not call back into it.
 */
export interface MessageSource<Piece extends MessagePiece = MessagePiece> {
  /**
   * Gives at most `limit` bytes. `'wait'` parks the stream until the transport's `resume`.
   * `'abandon'` gives the message up as PR-SCTP would, or, if part of it has left and the peer
   * lacks PR-SCTP, aborts the association.
   */
  pull(limit: number, now: number): Piece | 'wait' | 'abandon';
  /**
   * The transport is done with a piece, and the peer's cumulative acknowledgement has passed all
   * of it that was sent. `delivered` is false if any of it was abandoned. Called once a piece, in
   * the order of pulling; not called for what is outstanding when the transport closes.
   */
  settle?(piece: Piece, delivered: boolean): void;
  /** The message was given up, or the transport closed, before its last piece was pulled. */
  discard?(): void;
}

/**
 * A whole message or the next run of one. Parts of one message come in order; those of different
 * messages may alternate, even on one stream. The bytes belong to the receiver.
 */
export interface DataEvent {
  readonly type: 'data';
  readonly streamId: number;
  readonly ppid: number;
  readonly unordered: boolean;
  /** Tells apart the unfinished messages of one transport. */
  readonly messageId: number;
  readonly bytes: Uint8Array;
  readonly first: boolean;
  readonly last: boolean;
  /** How much of the receive window this part holds until it is given to `release`. */
  readonly cost: number;
}

/** Events come in one queue, so a stream's data always precedes its reset, and `closed` is last. */
export type TransportEvent =
  | { readonly type: 'connected' }
  | DataEvent
  /** The sender gave up a message of which some parts were delivered. */
  | { readonly type: 'message-abandoned'; readonly streamId: number; readonly messageId: number }
  /** The peer reset these streams of its own. An empty list means all of them. */
  | { readonly type: 'incoming-reset'; readonly streamIds: readonly number[] }
  /** A `resetStream` has finished. `performed` is false if the peer refused or cannot reset. */
  | {
      readonly type: 'outgoing-reset';
      readonly streamIds: readonly number[];
      readonly performed: boolean;
    }
  /** A message that had a `context` was given up, or the transport closed before its acknowledgement. */
  | {
      readonly type: 'send-failed';
      readonly streamId: number;
      readonly context: unknown;
      /** Whether any of it had left, in which case it may have arrived all the same. */
      readonly sent: boolean;
    }
  /** The peer began a shutdown: what is queued still goes, but `send` now throws. */
  | { readonly type: 'peer-shutdown' }
  /** Without an error, every reliable message that this side sent was acknowledged. */
  | { readonly type: 'closed'; readonly error: SealaneError | undefined };

/** Messages on numbered streams: what SCTP offers, bare or under either arrangement with DTLS. */
export interface MessageTransport {
  /** Streams usable in both directions. From `connected` on it can only grow. */
  readonly streamCount: number;
  /**
   * About how much memory the peer's data takes, with the `cost` that is not yet released.
   * @internal
   */
  readonly heldBytes: number;
  /**
   * Queues a message, also before `connected`. Bytes are not copied and must stay unchanged.
   * Throws a SealaneError for a stream that does not exist or is being reset, or after shutdown.
   */
  send(options: MessageOptions, payload: Uint8Array | MessageSource, now: number): void;
  /** A source on this stream that answered `'wait'` has something to give. */
  resume(streamId: number): void;
  /** Hands back receive window: the `cost` of data that the application has consumed. */
  release(cost: number): void;
  /** Resets the outgoing stream (RFC 6525) after everything queued on it. */
  resetStream(streamId: number, now: number): void;
  /** Sends what is queued, then closes. */
  shutdown(now: number): void;
  /** Closes at once and tells the peer. `closed` carries the error. */
  abort(error: SealaneError, now: number): void;
}
