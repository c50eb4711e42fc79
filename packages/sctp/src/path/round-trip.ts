import type { SctpTimers } from '../types.ts';

const ALPHA = 1 / 8;
const BETA = 1 / 4;

/** On a steady path the variation shrinks to nothing, yet the peer may delay a SACK by 200 ms. */
const MIN_MARGIN = 250;

/** Round-trip time and the retransmission timeout that follows from it (RFC 9260 §6.3.1). */
export class RoundTripEstimator {
  readonly #timers: SctpTimers;
  #smoothed: number | undefined;
  #minimum: number | undefined;
  #variation = 0;
  #timeout = 0;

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

  get timeout(): number {
    return this.#timeout;
  }

  reset(): void {
    this.#smoothed = undefined;
    this.#minimum = undefined;
    this.#timeout = Math.min(this.#timers.initialRto, this.#timers.maxRto);
  }

  measure(sample: number): void {
    this.#minimum = Math.min(this.#minimum ?? sample, sample);
    if (this.#smoothed === undefined) {
      this.#smoothed = sample;
      this.#variation = sample / 2;
    } else {
      this.#variation += BETA * (Math.abs(this.#smoothed - sample) - this.#variation);
      this.#smoothed += ALPHA * (sample - this.#smoothed);
    }
    const { minRto, maxRto } = this.#timers;
    const margin = Math.max(4 * this.#variation, Math.min(MIN_MARGIN, minRto));
    this.#timeout = Math.min(Math.max(this.#smoothed + margin, minRto), maxRto);
  }

  backOff(): void {
    this.#timeout = Math.min(2 * this.#timeout, this.#timers.maxRto);
  }
}
