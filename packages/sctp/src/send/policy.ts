import {
  checkInteger,
  invalidArgument,
  type MessagePiece,
  type MessageSource,
  NEVER,
  type StreamOptions,
} from '@sealane/wire';
import type { StreamId } from '../packet/numbers.ts';
import { MAX_UINT16 } from '../settings.ts';

/** What RFC 8831 §6.4 calls normal. */
export const DEFAULT_PRIORITY = 256;

/** A queued message, as a sealer sees it. */
export interface Plaintext {
  readonly streamId: number;
  /** Unset if the message was given as bytes. */
  source: MessageSource | undefined;
  /** Gives the next piece, of at most `limit` bytes. */
  take(limit: number, now: number): MessagePiece | 'wait' | 'abandon';
}

/** DTLS over SCTP: turns each piece of a message into a record, at the moment that it is sent. */
export interface Sealer {
  /** Throws if the message cannot be sent. */
  check(ppid: number, payload: Uint8Array | MessageSource): void;
  noteQueued(): void;
  seal(message: Plaintext, now: number): MessagePiece | 'wait' | 'abandon';
  /** SCTP is done with a record. Returns the piece that it was made of. */
  settle(record: MessagePiece, delivered: boolean): MessagePiece;
  /** The message was given up before its last record was sealed. */
  discard(message: Plaintext): void;
}

/** How a message travels: its options, checked and with their defaults. A stream's share one. */
export interface Policy {
  readonly streamId: StreamId;
  readonly unordered: boolean;
  readonly urgent: boolean;
  readonly priority: number;
  readonly maxRetransmissions: number;
  readonly lifetime: number;
  readonly sealer: Sealer | undefined;
}

export function resolvePolicy(
  options: StreamOptions & { readonly urgent?: boolean | undefined },
  sealer: Sealer | undefined,
): Policy {
  const { unordered = false, urgent = false, priority = DEFAULT_PRIORITY } = options;
  const { maxRetransmissions = Number.POSITIVE_INFINITY, lifetime = NEVER } = options;
  checkInteger('priority', priority, 1, MAX_UINT16);
  if (!(maxRetransmissions >= 0 && lifetime >= 0)) {
    throw invalidArgument('maxRetransmissions and lifetime must be 0 or more');
  }
  const streamId = options.streamId as StreamId;
  return { streamId, unordered, urgent, priority, maxRetransmissions, lifetime, sealer };
}
