import { Timer } from '../timer.ts';
import type { WindowGrowthOptions } from '../types.ts';
import type { ReceiveWindow } from './window.ts';

/** These show that a transfer may have begun, and are too few to have built a queue. */
const PACKETS_BEFORE_MEASURING = 8;

/** Below this a round trip is mostly the hosts' own work, which a larger window would only add to. */
const MIN_ROUND_TRIP = 5;

/**
 * A sender in slow start doubles while our news is on its way, and one that repairs a loss needs
 * room for a second flight behind the gap.
 */
const ROUND_TRIPS_OF_ROOM = 4;

/** A window that has not been filled once in this time goes back to the budget. */
const IDLE_PERIOD = 10_000;

/** Sizes the receive window by what the application consumes in a round trip. */
export class WindowGrowth {
  readonly #window: ReceiveWindow;
  readonly #options: WindowGrowthOptions;
  readonly #idleTimer = new Timer();
  #consumedAtIdleCheck = 0;
  /** Of the budget. */
  #taken = 0;
  #packetsToMeasuring = PACKETS_BEFORE_MEASURING;
  #periodStart = Number.NEGATIVE_INFINITY;
  #consumedAtStart = 0;

  constructor(window: ReceiveWindow, options: WindowGrowthOptions) {
    this.#window = window;
    this.#options = options;
  }

  get deadline(): number {
    return this.#idleTimer.deadline;
  }

  /**
   * Call it for each packet with data. It is true once: a side that only receives has no round-trip
   * time, or one with a delayed SACK in it.
   */
  wantsRoundTrip(): boolean {
    return this.#packetsToMeasuring > 0 && --this.#packetsToMeasuring === 0;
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
    window.resize(gain);
    this.#watchIdleness(now);
  }

  handleTimeout(now: number): void {
    if (!this.#idleTimer.expire(now)) return;
    const window = this.#window;
    const isIdle = window.consumed - this.#consumedAtIdleCheck < window.capacity;
    if (isIdle && window.free >= this.#taken) {
      window.resize(-this.#taken);
      this.close();
    } else {
      this.#watchIdleness(now);
    }
  }

  /** Puts back what it took of the budget. */
  close(): void {
    this.#options.budget.available += this.#taken;
    this.#taken = 0;
  }

  #watchIdleness(now: number): void {
    this.#consumedAtIdleCheck = this.#window.consumed;
    this.#idleTimer.start(now, IDLE_PERIOD);
  }
}
