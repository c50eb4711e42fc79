import { type DataChunk, type Tsn, TsnTracker, tsnAfter, tsnDistance } from '@sealane/sctp/codecs';
import type { Timeline } from '../timeline.ts';
import type { Side } from './side.ts';

/** When a gap never closes, since the capture missed a packet, so many TSNs stay in view. */
const KEPT_TSNS = 0x4000;

/** The data that one side sends, and what the other acknowledges of it. */
export class Transfer {
  readonly #side: Side;
  readonly #timeline: Timeline;
  #seen: TsnTracker | undefined;
  #highest: Tsn | undefined;
  #acknowledged: Tsn | undefined;
  #isWindowShut = false;

  constructor(side: Side, timeline: Timeline) {
    this.#side = side;
    this.#timeline = timeline;
  }

  /** Whether the receiver's latest SACK left no room. */
  get isWindowShut(): boolean {
    return this.#isWindowShut;
  }

  /** Chunks beyond the receiver's cumulative TSN ack. */
  get unacknowledged(): number {
    if (this.#highest === undefined || this.#acknowledged === undefined) return 0;
    return Math.max(0, tsnDistance(this.#highest, this.#acknowledged));
  }

  /** False for a retransmission. `initialTsn` is that of the INIT, if it was seen. */
  add({ tsn, payload }: DataChunk, initialTsn: Tsn | undefined): boolean {
    const side = this.#side;
    this.#seen ??= new TsnTracker(initialTsn ?? tsn);
    this.#acknowledged ??= this.#seen.cumulative;
    const seen = this.#seen;
    if (seen.place(tsn) === 'out-of-reach') this.skipTo(tsnAfter(tsn, -KEPT_TSNS));
    if (seen.place(tsn) === 'out-of-reach') this.skipTo(tsnAfter(tsn, -1));
    if (seen.place(tsn) === 'duplicate') {
      side.retransmissions++;
      this.#timeline.tally(side.role, 'retransmitted', 1, 'chunk');
      return false;
    }
    seen.add(tsn);
    side.dataChunks++;
    side.dataBytes += payload.length;
    if (this.#highest !== undefined && tsnDistance(tsn, this.#highest) < 0) side.lateChunks++;
    else this.#highest = tsn;
    return true;
  }

  skipTo(tsn: Tsn): void {
    if (this.#seen && tsnDistance(tsn, this.#seen.cumulative) > 0) this.#seen.forward(tsn);
  }

  /** A SHUTDOWN acknowledges too, but names no window. */
  acknowledge(tsn: Tsn, receiveWindow: number | undefined): void {
    if (this.#acknowledged !== undefined && tsnDistance(tsn, this.#acknowledged) < 0) return;
    this.#acknowledged = tsn;
    if (receiveWindow === 0 && !this.#isWindowShut) {
      const text = 'receive window full: the application is not reading fast enough';
      this.#timeline.addSparingly(this.#side.peer.role, 'window', text);
    }
    if (receiveWindow !== undefined) this.#isWindowShut = receiveWindow === 0;
  }
}
