import type { SctpTimers } from '../types.ts';

const ALPHA = 1 / 8;
const BETA = 1 / 4;

/** On a steady path the variation shrinks to nothing, yet the peer may delay a SACK by 200 ms. */
export const DELAYED_SACK_MARGIN = 250;

/** Below this a round trip is mostly the hosts' own work, and timers are too coarse to divide it. */
const MIN_LONG_PATH = 5;

/** RFC 9406 §4.3: a delay of an eighth of the round trip, within these bounds, is a queue. */
const MIN_QUEUE_DELAY = 4;
const MAX_QUEUE_DELAY = 16;

/** Round-trip time and the retransmission timeout that follows from it (RFC 9260 §6.3.1). */
export class RoundTripEstimator {
  readonly #timers: SctpTimers;
  #smoothed: number | undefined;
  #minimum: number | undefined;
  #latest = 0;
  #variation = 0;
  #timeout = 0;
  #baseTimeout = 0;

  constructor(timers: SctpTimers) {
    this.#timers = timers;
    this.reset();
  }

  get smoothed(): number | undefined {
    return this.#smoothed;
  }

  /** The least that has been measured: the path without its queues. */
  get minimum(): number | undefined {
    return this.#minimum;
  }

  get latest(): number {
    return this.#latest;
  }

  get isLong(): boolean {
    return (this.#minimum ?? 0) >= MIN_LONG_PATH;
  }

  /** Whether the latest sample has waited in a queue. On a short path there is no telling. */
  get showsQueue(): boolean {
    const minimum = this.#minimum ?? 0;
    const threshold = Math.min(Math.max(minimum / 8, MIN_QUEUE_DELAY), MAX_QUEUE_DELAY);
    return this.isLong && this.#latest - minimum > threshold;
  }

  get timeout(): number {
    return this.#timeout;
  }

  /** The timeout without its back-off. */
  get baseTimeout(): number {
    return this.#baseTimeout;
  }

  get isBackedOff(): boolean {
    return this.#timeout > this.#baseTimeout;
  }

  reset(): void {
    this.#smoothed = undefined;
    this.#minimum = undefined;
    this.#baseTimeout = Math.min(this.#timers.initialRto, this.#timers.maxRto);
    this.endBackOff();
  }

  /** A sample that leaves the timeout alone. */
  observe(sample: number): void {
    this.#latest = sample;
    this.#minimum = Math.min(this.#minimum ?? sample, sample);
  }

  measure(sample: number): void {
    this.observe(sample);
    if (this.#smoothed === undefined) {
      this.#smoothed = sample;
      this.#variation = sample / 2;
    } else {
      this.#variation += BETA * (Math.abs(this.#smoothed - sample) - this.#variation);
      this.#smoothed += ALPHA * (sample - this.#smoothed);
    }
    const { minRto, maxRto } = this.#timers;
    const margin = Math.max(4 * this.#variation, Math.min(DELAYED_SACK_MARGIN, minRto));
    this.#baseTimeout = Math.min(Math.max(this.#smoothed + margin, minRto), maxRto);
    this.endBackOff();
  }

  backOff(): void {
    this.#timeout = Math.min(2 * this.#timeout, this.#timers.maxRto);
  }

  endBackOff(): void {
    this.#timeout = this.#baseTimeout;
  }
}
