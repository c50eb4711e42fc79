import { paddedToFour, Queue } from '@sealane/wire';
import type { GapBlock } from '../packet/sack.ts';
import type { Path } from '../path/path.ts';
import { windowCost } from '../receive/window.ts';
import type { OutgoingMessage } from './outgoing-message.ts';
import type { SentChunk } from './sent-chunk.ts';

export interface ArrivalListener {
  /** A chunk of this size on the wire is newly acknowledged. It still has its old state. */
  noteArrival(chunk: SentChunk, size: number, now: number): void;
}

/** The chunks that have a TSN and that the cumulative ack has not passed, in order. */
export class Outstanding {
  readonly #headerLength: number;
  readonly #chunks = new Queue<SentChunk>();
  #retired = 0;
  #costInFlight = 0;
  #waitingCount = 0;
  /** No chunk before this sequence is waiting. */
  #firstWaiting = 0;

  constructor(headerLength: number) {
    this.#headerLength = headerLength;
  }

  get length(): number {
    return this.#chunks.length;
  }

  /** The sequence of the oldest chunk: how many the cumulative ack has passed. */
  get firstSequence(): number {
    return this.#retired;
  }

  get nextSequence(): number {
    return this.#retired + this.#chunks.length;
  }

  /** What the chunks in flight will take of the peer's window. */
  get costInFlight(): number {
    return this.#costInFlight;
  }

  at(index: number): SentChunk | undefined {
    return this.#chunks.at(index);
  }

  get newest(): SentChunk | undefined {
    return this.#chunks.at(this.#chunks.length - 1);
  }

  /** The cumulative ack stops short of a chunk that was reported only if the peer has reneged. */
  get hasReneged(): boolean {
    return this.at(0)?.state === 'arrived';
  }

  /** The oldest chunk that has to be sent again. */
  get nextWaiting(): SentChunk | undefined {
    if (this.#waitingCount === 0) return undefined;
    let index = Math.max(this.#firstWaiting - this.#retired, 0);
    while (index < this.length && this.at(index)?.state !== 'waiting') index++;
    this.#firstWaiting = this.#retired + index;
    return this.at(index);
  }

  add(chunk: SentChunk): void {
    chunk.sequence = this.nextSequence;
    this.#chunks.push(chunk);
    if (this.#waitingCount++ === 0) this.#firstWaiting = chunk.sequence;
  }

  addAbandoned(chunk: SentChunk): void {
    this.add(chunk);
    this.#move(chunk, 'abandoned');
  }

  markSent(chunk: SentChunk, path: Path, now: number): void {
    this.#count(chunk, -1);
    chunk.state = 'in-flight';
    chunk.path = path;
    chunk.sentAt = now;
    chunk.transmissions++;
    this.#count(chunk, 1);
  }

  markForRetransmission(chunk: SentChunk): void {
    this.#move(chunk, 'waiting');
    this.#firstWaiting = Math.min(this.#firstWaiting, chunk.sequence);
  }

  abandon(message: OutgoingMessage): void {
    for (let chunk = message.oldestChunk; chunk; chunk = chunk.nextOfMessage) {
      this.#move(chunk, 'abandoned');
    }
  }

  /** Removes the oldest chunks. */
  retire(count: number, listener: ArrivalListener, now: number): void {
    for (let left = count; left > 0; left--) {
      const chunk = this.#chunks.shift() as SentChunk;
      this.#retired++;
      this.#acknowledge(chunk, listener, now);
      chunk.message.retire(chunk);
    }
  }

  /** It leaps over what earlier SACKs have reported, so a block costs only what it newly says. */
  applyGapBlocks(blocks: readonly GapBlock[], listener: ArrivalListener, now: number): void {
    for (const { start, end } of blocks) {
      const limit = this.#retired + end;
      let sequence = this.#firstUnsettled(this.#retired + Math.max(start - 1, 0), limit);
      for (; sequence < limit; sequence = this.#firstUnsettled(sequence, limit)) {
        this.#acknowledge(this.#numbered(sequence), listener, now);
      }
    }
  }

  /** After a timeout: the chunks that the peer has reported, and then thrown away. */
  takeReneged(): SentChunk[] {
    if (!this.hasReneged) return [];
    for (const chunk of this.#chunks) chunk.settledUntil = 0;
    return [...this.#chunks].filter(({ state }) => state === 'arrived');
  }

  #numbered(sequence: number): SentChunk {
    return this.#chunks.at(sequence - this.#retired) as SentChunk;
  }

  /** `limit` or more if there is none before that. It shortens the way for the next search. */
  #firstUnsettled(from: number, limit: number): number {
    let found = from;
    while (found < limit && !isUnaccountedFor(this.#numbered(found))) {
      found = Math.max(this.#numbered(found).settledUntil, found + 1);
    }
    for (let sequence = from; sequence < found; ) {
      const chunk = this.#numbered(sequence);
      sequence = Math.max(chunk.settledUntil, sequence + 1);
      chunk.settledUntil = found;
    }
    return found;
  }

  #acknowledge(chunk: SentChunk, listener: ArrivalListener, now: number): void {
    if (!isUnaccountedFor(chunk)) return;
    listener.noteArrival(chunk, this.#sizeOf(chunk), now);
    this.#move(chunk, 'arrived');
  }

  #move(chunk: SentChunk, state: SentChunk['state']): void {
    this.#count(chunk, -1);
    chunk.state = state;
    this.#count(chunk, 1);
  }

  #count(chunk: SentChunk, sign: 1 | -1): void {
    if (chunk.state === 'waiting') this.#waitingCount += sign;
    if (chunk.state !== 'in-flight') return;
    if (sign > 0) chunk.path?.flight.add(chunk, this.#sizeOf(chunk));
    else chunk.path?.flight.remove(chunk, this.#sizeOf(chunk));
    this.#costInFlight += sign * windowCost(chunk.length);
  }

  #sizeOf(chunk: SentChunk): number {
    return paddedToFour(this.#headerLength + chunk.length);
  }
}

function isUnaccountedFor(chunk: SentChunk): boolean {
  return chunk.state === 'in-flight' || chunk.state === 'waiting';
}
