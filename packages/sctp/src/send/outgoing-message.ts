import {
  checkInteger,
  invalidArgument,
  type MessagePiece,
  type MessageSource,
  NEVER,
  SealaneError,
} from '@sealane/wire';
import { Abort } from '../errors.ts';
import type { MessageHeader } from '../packet/data.ts';
import type { Ppid, StreamId } from '../packet/numbers.ts';
import { MAX_UINT16, MAX_UINT32 } from '../settings.ts';
import type { SctpMessageOptions } from '../types.ts';
import type { FailureWatch } from './failure-watch.ts';
import { SentChunk } from './sent-chunk.ts';

/** How much to ask of a source at a time. */
const PULL_LIMIT = 64 * 1024;

/** What RFC 8831 §6.4 calls normal. */
export const DEFAULT_PRIORITY = 256;

export function checkMessage(
  options: SctpMessageOptions,
  payload: Uint8Array | MessageSource,
): void {
  const { ppid, maxRetransmissions = 0, lifetime = 0, priority } = options;
  if (priority !== undefined) checkInteger('priority', priority, 1, MAX_UINT16);
  checkInteger('ppid', ppid, 0, MAX_UINT32);
  if (!(maxRetransmissions >= 0 && lifetime >= 0)) {
    throw invalidArgument('maxRetransmissions and lifetime must be 0 or more');
  }
  if (payload instanceof Uint8Array && payload.length === 0) {
    throw new SealaneError('ERR_SCTP_EMPTY_MESSAGE', 'SCTP cannot carry an empty message');
  }
}

/** A message from `send` until its last chunk is acknowledged. It cuts itself into chunks. */
export class OutgoingMessage implements MessageHeader {
  readonly streamId: StreamId;
  readonly ppid: Ppid;
  readonly unordered: boolean;
  readonly urgent: boolean;
  readonly priority: number;
  readonly context: unknown;
  readonly maxRetransmissions: number;
  readonly expiresAt: number;
  /** It was given as a Uint8Array. */
  readonly isWhole: boolean;
  /** Assigned with the first chunk, so that a message dropped before it spends none. */
  messageNumber = 0;
  /** Its source said 'wait'. */
  parked = false;
  abandoned = false;
  watch: FailureWatch | undefined;
  /** The oldest of its chunks that the cumulative ack has not passed. They link on from there. */
  oldestChunk: SentChunk | undefined;
  #source: MessageSource | undefined;
  #newestChunk: SentChunk | undefined;
  #piece: MessagePiece | undefined;
  #offset = 0;
  #fragmentCount = 0;
  #lastPiecePulled: boolean;

  constructor(options: SctpMessageOptions, payload: Uint8Array | MessageSource, now: number) {
    this.streamId = options.streamId as StreamId;
    this.ppid = options.ppid as Ppid;
    this.unordered = options.unordered ?? false;
    this.urgent = options.urgent ?? false;
    this.priority = options.priority ?? DEFAULT_PRIORITY;
    this.context = options.context;
    this.maxRetransmissions = options.maxRetransmissions ?? Number.POSITIVE_INFINITY;
    this.expiresAt = now + (options.lifetime ?? NEVER);
    const whole = payload instanceof Uint8Array;
    this.isWhole = whole;
    this.#source = whole ? undefined : payload;
    this.#piece = whole ? { bytes: payload, last: true } : undefined;
    this.#lastPiecePulled = whole;
  }

  get reliable(): boolean {
    return this.expiresAt === NEVER && this.maxRetransmissions === Number.POSITIVE_INFINITY;
  }

  /** Whether its source waits to hear of the acknowledgement. */
  get isAwaited(): boolean {
    return this.#source?.settle !== undefined;
  }

  /** Whether a chunk of it has a TSN. */
  get started(): boolean {
    return this.#fragmentCount > 0;
  }

  /** Whether nothing of it remains to be cut. */
  get finished(): boolean {
    return this.#lastPiecePulled && !this.#piece;
  }

  /** The bytes of the current piece that are not yet in a chunk. */
  get uncut(): number {
    return this.#piece ? this.#piece.bytes.length - this.#offset : 0;
  }

  get keyId(): number | undefined {
    return this.#piece?.keyId;
  }

  /** Makes sure that there is a piece to cut. */
  pull(now: number): 'ready' | 'wait' | 'abandon' {
    if (this.#piece || !this.#source) return 'ready';
    const piece = this.#source.pull(PULL_LIMIT, now);
    if (typeof piece === 'string') return piece;
    if (piece.bytes.length === 0) {
      const message = 'a message source gave an empty piece, which SCTP cannot carry';
      throw new Abort(new SealaneError('ERR_SCTP_EMPTY_MESSAGE', message));
    }
    this.#piece = piece;
    this.#lastPiecePulled = piece.last;
    // Thousands of small messages are in flight at once, and each collection copies what they hold.
    if (piece.last && !this.#source.settle) this.#source = undefined;
    return 'ready';
  }

  /** The next `length` bytes of the piece. With 0, a last fragment that only takes up a TSN. */
  cut(length: number): SentChunk {
    const piece = this.#piece;
    const endsPiece = length === 0 || length === this.uncut;
    const chunk = new SentChunk(
      this,
      piece,
      this.#offset,
      length,
      this.#fragmentCount++,
      endsPiece,
    );
    this.#offset = endsPiece ? 0 : this.#offset + length;
    if (endsPiece) this.#piece = undefined;
    if (this.oldestChunk && this.#newestChunk) this.#newestChunk.nextOfMessage = chunk;
    else this.oldestChunk = chunk;
    this.#newestChunk = chunk;
    return chunk;
  }

  /** The cumulative ack has passed its oldest chunk. */
  retire(chunk: SentChunk): void {
    this.oldestChunk = chunk.nextOfMessage;
    if (!this.oldestChunk) this.#newestChunk = undefined;
    if (chunk.endsPiece && chunk.piece) this.#source?.settle?.(chunk.piece, !this.abandoned);
    if (chunk.ending || this.abandoned) this.watch?.settle(this, !this.abandoned);
  }

  /** Nothing more will be cut. Tells the source what it will not otherwise hear. */
  discard(): void {
    if (this.#piece && this.abandoned) this.#source?.settle?.(this.#piece, false);
    if (!this.#lastPiecePulled) this.#source?.discard?.();
    this.#piece = undefined;
    this.#lastPiecePulled = true;
    this.watch?.settle(this, false);
  }
}
