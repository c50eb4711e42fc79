import { paddedToFour, Queue } from '@sealane/wire';
import type { GapBlock } from '../packet/sack.ts';
import type { Path } from '../path/path.ts';
import { windowCost } from '../receive/window.ts';
import type { OutgoingMessage } from './outgoing-message.ts';
import type { SentChunk } from './sent-chunk.ts';

/** RFC 9260 §7.2.4. */
const MISSES_FOR_FAST_RETRANSMIT = 3;

/** The chunks that have a TSN and that the cumulative ack has not passed, in order. */
export class Outstanding {
  readonly #path: Path;
  readonly #headerLength: number;
  readonly #chunks = new Queue<SentChunk>();
  #retired = 0;
  #costInFlight = 0;
  #waitingCount = 0;
  /** No chunk before this sequence is waiting. */
  #firstWaiting = 0;
  /** The chunks that gap reports have passed over, so that a SACK need not visit the others. */
  #holes: SentChunk[] = [];
  /** The sequence up to which `#holes` is complete. */
  #surveyed = 0;

  constructor(path: Path, headerLength: number) {
    this.#path = path;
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

  markSent(chunk: SentChunk): void {
    this.#move(chunk, 'in-flight');
    chunk.transmissions++;
    chunk.missIndications = 0;
  }

  markForRetransmission(chunk: SentChunk): void {
    this.#move(chunk, 'waiting');
    this.#firstWaiting = Math.min(this.#firstWaiting, chunk.sequence);
  }

  /** RFC 3758 §3.5 A3: all the fragments go together. */
  abandon(message: OutgoingMessage): void {
    for (let chunk = message.oldestChunk; chunk; chunk = chunk.nextOfMessage) {
      this.#move(chunk, 'abandoned');
    }
  }

  /** Removes the oldest chunks. Returns the bytes that this newly acknowledges. */
  retire(count: number): number {
    let bytes = 0;
    for (let left = count; left > 0; left--) {
      const chunk = this.#chunks.shift() as SentChunk;
      this.#retired++;
      bytes += this.#acknowledge(chunk);
      chunk.message.retire(chunk);
    }
    if (this.#retired >= this.#surveyed && this.#holes.length > 0) this.#holes = [];
    return bytes;
  }

  /**
   * Applies gap blocks and counts miss indications (RFC 9260 §7.2.4), by the highest TSN newly
   * acknowledged unless `missAll`. Adds what has been missed three times to `lost`, and returns the
   * bytes newly acknowledged.
   */
  applyGapBlocks(blocks: readonly GapBlock[], missAll: boolean, lost: SentChunk[]): number {
    const highest = Math.min(blocks[blocks.length - 1].end, this.length);
    for (let index = Math.max(this.#surveyed - this.#retired, 0); index < highest; index++) {
      this.#holes.push(this.at(index) as SentChunk);
    }
    this.#surveyed = Math.max(this.#surveyed, this.#retired + highest);

    let bytes = 0;
    let block = blocks.length - 1;
    for (let index = this.#holes.length - 1; index >= 0; index--) {
      const chunk = this.#holes[index];
      const offset = chunk.sequence - this.#retired + 1;
      while (block >= 0 && blocks[block].start > offset) block--;
      if (block >= 0 && offset <= blocks[block].end) {
        bytes += this.#acknowledge(chunk);
      } else if (offset < highest && (bytes > 0 || missAll) && this.#miss(chunk, bytes)) {
        lost.push(chunk);
      }
    }
    this.#holes = this.#holes.filter(isUnaccountedFor);
    return bytes;
  }

  /** What a retransmission timeout gives up for lost. */
  takeTimedOut(): SentChunk[] {
    // The cumulative ack stops short of a chunk that was reported only if the peer has reneged.
    const reneged = this.at(0)?.state === 'arrived';
    if (reneged) {
      this.#holes = [];
      this.#surveyed = 0;
    }
    return [...this.#chunks].filter(
      ({ state }) => state === 'in-flight' || (reneged && state === 'arrived'),
    );
  }

  /** One SACK for several later packets counts as several: receivers read in batches. */
  #miss(chunk: SentChunk, bytesAcknowledgedAbove: number): boolean {
    if (chunk.state !== 'in-flight' || chunk.fastRetransmitted) return false;
    const packets = Math.floor(bytesAcknowledgedAbove / this.#path.maxChunkSize);
    chunk.missIndications += Math.max(packets, 1);
    chunk.fastRetransmitted = chunk.missIndications >= MISSES_FOR_FAST_RETRANSMIT;
    return chunk.fastRetransmitted;
  }

  #acknowledge(chunk: SentChunk): number {
    if (!isUnaccountedFor(chunk)) return 0;
    this.#move(chunk, 'arrived');
    return this.#sizeOf(chunk);
  }

  #move(chunk: SentChunk, state: SentChunk['state']): void {
    this.#count(chunk, -1);
    chunk.state = state;
    this.#count(chunk, 1);
  }

  #count(chunk: SentChunk, sign: 1 | -1): void {
    if (chunk.state === 'waiting') this.#waitingCount += sign;
    if (chunk.state !== 'in-flight') return;
    this.#path.bytesInFlight += sign * this.#sizeOf(chunk);
    this.#costInFlight += sign * windowCost(chunk.length);
  }

  #sizeOf(chunk: SentChunk): number {
    return paddedToFour(this.#headerLength + chunk.length);
  }
}

export function isUnaccountedFor(chunk: SentChunk): boolean {
  return chunk.state === 'in-flight' || chunk.state === 'waiting';
}
