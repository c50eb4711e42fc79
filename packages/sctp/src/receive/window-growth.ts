import type { WindowGrowthOptions } from '../types.ts';
import type { ReceiveWindow } from './window.ts';

/** This much data shows that a transfer has begun, and is too little to have built a queue. */
const BYTES_BEFORE_MEASURING = 32 * 1024;

/** Below this a round trip is mostly the hosts' own work, which a larger window would only add to. */
const MIN_ROUND_TRIP = 5;

/**
 * A sender in slow start doubles while our news is on its way, and one that repairs a loss needs
 * room for a second flight behind the gap.
 */
const ROUND_TRIPS_OF_ROOM = 4;

/** Sizes the receive window by what the application consumes in a round trip. */
export class WindowGrowth {
  readonly #window: ReceiveWindow;
  readonly #options: WindowGrowthOptions;
  /** Of the budget. */
  #taken = 0;
  #measured = false;
  #periodStart = Number.NEGATIVE_INFINITY;
  #consumedAtStart = 0;

  constructor(window: ReceiveWindow, options: WindowGrowthOptions) {
    this.#window = window;
    this.#options = options;
  }

  /** True once. A side that only receives has no round-trip time, or one with a delayed SACK in it. */
  wantsRoundTrip(): boolean {
    if (this.#measured || this.#window.consumed < BYTES_BEFORE_MEASURING) return false;
    this.#measured = true;
    return true;
  }

  /** Call it when data has arrived. */
  review(now: number, roundTrip: number | undefined): void {
    if (roundTrip === undefined || roundTrip < MIN_ROUND_TRIP) return;
    const elapsed = now - this.#periodStart;
    if (elapsed < roundTrip) return;
    const window = this.#window;
    const perRoundTrip = ((window.consumed - this.#consumedAtStart) * roundTrip) / elapsed;
    this.#periodStart = now;
    this.#consumedAtStart = window.consumed;
    if (window.isBacklogged) return;

    const { limit, budget } = this.#options;
    const wanted = Math.min(Math.floor(ROUND_TRIPS_OF_ROOM * perRoundTrip), limit);
    const gain = Math.min(wanted - window.capacity, budget.available);
    if (gain <= 0) return;
    budget.available -= gain;
    this.#taken += gain;
    window.grow(gain);
  }

  /** The association has ended. */
  close(): void {
    this.#options.budget.available += this.#taken;
    this.#taken = 0;
  }
}
