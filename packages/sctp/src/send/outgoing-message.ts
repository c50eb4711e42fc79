import {
  EMPTY_BYTES,
  type MessagePiece,
  type MessageSource,
  NEVER,
  type QueuedMessage,
  recycleBytes,
  SealaneError,
} from '@sealane/wire';
import { Abort } from '../errors.ts';
import type { MessageHeader } from '../packet/data.ts';
import type { Ppid, StreamId } from '../packet/numbers.ts';
import type { FailureWatch } from './failure-watch.ts';
import type { Plaintext, Policy } from './policy.ts';
import { SentChunk } from './sent-chunk.ts';
import type { StreamWriter } from './stream-writer.ts';

/** How much to take of a message at a time. */
const PIECE_LIMIT = 64 * 1024;

/**
 * A message, from its write until its last chunk is acknowledged. As the network has room, it is
 * taken from the buffer piece by piece, and each piece is cut into chunks.
 */
export class OutgoingMessage implements MessageHeader, QueuedMessage, Plaintext {
  readonly policy: Policy;
  /** Unset if it came by the association's `send`. */
  readonly writer: StreamWriter | undefined;
  readonly context: unknown;
  readonly expiresAt: number;
  ppid: Ppid;
  source: MessageSource | undefined;
  state: QueuedMessage['state'] = 'queued';
  /** The bytes that were given, or that the source has announced. */
  size = 0;
  /** Its bytes are a copy from the buffer pool, and go back there. */
  ownsBytes = false;
  /** Assigned with the first chunk, so that a message dropped before it spends none. */
  messageNumber = 0;
  /** Its source said 'wait'. */
  parked = false;
  abandoned = false;
  watch: FailureWatch | undefined;
  /** The oldest of its chunks that the cumulative ack has not passed. They link on from there. */
  oldestChunk: SentChunk | undefined;
  #bytes = EMPTY_BYTES;
  /** How much of `size` has not been taken. */
  #buffered = 0;
  #newestChunk: SentChunk | undefined;
  #piece: MessagePiece | undefined;
  #offset = 0;
  #fragmentCount = 0;
  #lastPiecePulled = false;

  constructor(
    policy: Policy,
    ppid: number,
    payload: Uint8Array | MessageSource,
    now: number,
    context: unknown,
    writer?: StreamWriter,
  ) {
    this.policy = policy;
    this.writer = writer;
    this.context = context;
    this.expiresAt = now + policy.lifetime;
    this.ppid = ppid as Ppid;
    if (!ArrayBuffer.isView(payload)) {
      this.source = payload;
      return;
    }
    this.#bytes = payload;
    this.size = this.#buffered = payload.length;
    if (this.isWhole) this.#begin(this.#takeBytes(payload.length));
  }

  get streamId(): StreamId {
    return this.policy.streamId;
  }

  get unordered(): boolean {
    return this.policy.unordered;
  }

  /** It is one piece from the start: bytes for the association's `send`, which need no sealing. */
  get isWhole(): boolean {
    return !this.writer && this.size > 0 && !this.policy.sealer;
  }

  get reliable(): boolean {
    return this.expiresAt === NEVER && this.policy.maxRetransmissions === Number.POSITIVE_INFINITY;
  }

  /** Whether its sealer or its source waits to hear of the acknowledgement. */
  get isAwaited(): boolean {
    return this.policy.sealer !== undefined || this.source?.settle !== undefined;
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

  announce(bytes: number): void {
    if (this.state !== 'queued') return;
    this.size += bytes;
    this.#buffered += bytes;
    this.writer?.changeBuffered(bytes);
  }

  /** It stays in the queue, without its bytes, and is abandoned when its turn comes. */
  cancel(): void {
    this.#giveUp();
    this.writer?.resume();
  }

  /** Makes sure that there is a piece to cut. */
  pull(now: number): 'ready' | 'wait' | 'abandon' {
    if (this.#piece) return 'ready';
    const { sealer } = this.policy;
    const piece = sealer ? sealer.seal(this, now) : this.take(PIECE_LIMIT, now);
    if (typeof piece === 'string') return piece;
    if (piece.bytes.length === 0) {
      const message = 'a message source gave an empty piece, which SCTP cannot carry';
      throw new Abort(new SealaneError('ERR_SCTP_EMPTY_MESSAGE', message));
    }
    this.#begin(piece);
    // A record is a copy, and it is the record that may have to be sent again.
    if (sealer && piece.last) this.#releaseBytes();
    return 'ready';
  }

  take(limit: number, now: number): MessagePiece | 'wait' | 'abandon' {
    if (this.state === 'given-up') return 'abandon';
    if (!this.source) return this.#takeBytes(limit);
    const piece = this.source.pull(limit, now);
    if (typeof piece !== 'string') this.#noteTaken(piece);
    return piece;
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
    if (chunk.endsPiece && chunk.piece) this.#settle(chunk.piece, !this.abandoned);
    if (chunk.ending || this.abandoned) this.watch?.settle(this, !this.abandoned);
    // Chunks retire in order, so after the last nothing of the message can be sent again.
    if (chunk.ending && !this.abandoned) this.#releaseBytes();
  }

  /** Nothing more will be cut. Tells the source what it will not otherwise hear. */
  discard(): void {
    if (this.#piece && this.abandoned) this.#settle(this.#piece, false);
    if (!this.#lastPiecePulled) this.policy.sealer?.discard(this);
    this.#giveUp();
    this.#piece = undefined;
    this.#lastPiecePulled = true;
    this.watch?.settle(this, false);
  }

  #takeBytes(limit: number): MessagePiece {
    const start = this.size - this.#buffered;
    const last = this.#buffered <= limit;
    const bytes = start === 0 && last ? this.#bytes : this.#bytes.subarray(start, start + limit);
    const piece = { bytes, last };
    this.#noteTaken(piece);
    return piece;
  }

  #noteTaken({ bytes, last }: MessagePiece): void {
    if (last) {
      this.#end('taken');
      return;
    }
    // A source need not have announced what it gives.
    const taken = Math.min(bytes.length, this.#buffered);
    this.#buffered -= taken;
    this.writer?.changeBuffered(-taken);
  }

  #begin(piece: MessagePiece): void {
    this.#piece = piece;
    this.#lastPiecePulled = piece.last;
    // Thousands of small messages are in flight at once, and each collection copies what they hold.
    if (piece.last && !this.source?.settle) this.source = undefined;
  }

  #settle(piece: MessagePiece, delivered: boolean): void {
    const pulled = this.policy.sealer?.settle(piece, delivered) ?? piece;
    this.source?.settle?.(pulled, delivered);
  }

  #giveUp(): void {
    if (this.state !== 'queued') return;
    this.#bytes = EMPTY_BYTES;
    this.#end('given-up');
    this.source?.discard?.();
  }

  #end(state: 'taken' | 'given-up'): void {
    this.state = state;
    this.writer?.handleEnd(this, this.#buffered);
    this.#buffered = 0;
  }

  #releaseBytes(): void {
    if (this.ownsBytes) recycleBytes(this.#bytes);
    this.#bytes = EMPTY_BYTES;
  }
}
