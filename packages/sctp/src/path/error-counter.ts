import type { SctpTimers } from '../types.ts';

/**
 * An association's timeouts in a row (RFC 9260 §8.1). They count no faster than one timer that
 * backs off would bring them. Otherwise a second path or a stream reset would each add its own, and
 * a heartbeat that passes would undo the back-off, so that a few bad seconds could reach the limit.
 */
export class ErrorCounter {
  readonly #timers: SctpTimers;
  #count = 0;
  #nextCountsAt = 0;

  constructor(timers: SctpTimers) {
    this.#timers = timers;
  }

  get isOverLimit(): boolean {
    return this.#count > this.#timers.maxRetransmissions;
  }

  noteTimeout(now: number): void {
    if (this.#count === 0) this.#nextCountsAt = now;
    if (now < this.#nextCountsAt) return;
    const { minRto, maxRto } = this.#timers;
    this.#nextCountsAt += Math.min(minRto * 2 ** this.#count++, maxRto);
  }

  reset(): void {
    this.#count = 0;
  }
}
