import type { RoundTripEstimator } from './round-trip.ts';

/** Decides how many bytes of chunks may be in flight on one path. */
export interface CongestionControl {
  readonly window: number;
  readonly inSlowStart: boolean;
  /**
   * New bytes were acknowledged. `limited` says that the window was what held the sender back;
   * `recovering`, that it is in Fast Recovery.
   */
  onAcknowledged(bytes: number, limited: boolean, recovering: boolean, now: number): void;
  /** Nothing is in flight any more. */
  onDrained?(): void;
  /** A loss has been found, and Fast Recovery begins. */
  onLoss(): void;
  /** Nothing was lost after all. */
  undoLoss?(): void;
  onTimeout(): void;
  /** Nothing was sent for this many retransmission timeouts. */
  onIdle(timeouts: number): void;
}

/** What a controller may know of its path. */
export interface PathMeasures {
  /** PMDCS: the bytes of DATA chunks that a full packet holds. It follows the path MTU. */
  readonly segmentSize: number;
  readonly roundTrip: RoundTripEstimator;
}

/** RFC 9260 §7.2.3: no loss brings the window below this many segments. */
export const MIN_SEGMENTS = 4;

/** L of §7.2.1. A receiver that reads packets in batches sends one SACK for many. */
const MAX_SEGMENTS_GAINED_PER_SACK = 10;

/** §7.2.1. The figure for IPv6, which is the smaller, since DTLS hides the address family. */
export function initialWindow(segmentSize: number): number {
  return Math.min(4 * segmentSize, Math.max(2 * segmentSize, 4344));
}

/** §7.2.1: an unused window halves with each timeout. */
export function windowAfterIdling(window: number, timeouts: number, segmentSize: number): number {
  return Math.min(window, Math.max(Math.floor(window / 2 ** timeouts), MIN_SEGMENTS * segmentSize));
}

/** Slow start and congestion avoidance, as in RFC 9260 §7.2. */
export class Reno implements CongestionControl {
  readonly #path: PathMeasures;
  #window: number;
  #slowStartThreshold = Number.POSITIVE_INFINITY;
  #partialBytesAcked = 0;

  constructor(path: PathMeasures) {
    this.#path = path;
    this.#window = initialWindow(path.segmentSize);
  }

  get window(): number {
    return this.#window;
  }

  get inSlowStart(): boolean {
    return this.#window <= this.#slowStartThreshold;
  }

  onAcknowledged(bytes: number, limited: boolean, recovering: boolean): void {
    const { segmentSize } = this.#path;
    if (this.inSlowStart) {
      if (!limited || recovering) return;
      this.#window += Math.min(bytes, MAX_SEGMENTS_GAINED_PER_SACK * segmentSize);
      return;
    }
    this.#partialBytesAcked += bytes;
    if (this.#partialBytesAcked < this.#window) return;
    if (limited) {
      this.#partialBytesAcked -= this.#window;
      this.#window += segmentSize;
    } else {
      this.#partialBytesAcked = this.#window;
    }
  }

  onDrained(): void {
    this.#partialBytesAcked = 0;
  }

  onLoss(): void {
    const floor = MIN_SEGMENTS * this.#path.segmentSize;
    this.#slowStartThreshold = Math.max(Math.floor(this.#window / 2), floor);
    this.#window = this.#slowStartThreshold;
    this.#partialBytesAcked = 0;
  }

  onTimeout(): void {
    this.onLoss();
    this.#window = this.#path.segmentSize;
  }

  onIdle(timeouts: number): void {
    this.#slowStartThreshold = Math.max(this.#slowStartThreshold, this.#window);
    this.#window = windowAfterIdling(this.#window, timeouts, this.#path.segmentSize);
  }
}
