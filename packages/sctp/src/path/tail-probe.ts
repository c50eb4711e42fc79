import { Timer } from '../timer.ts';
import type { Flight } from './flight.ts';
import { DELAYED_SACK_MARGIN, type RoundTripEstimator } from './round-trip.ts';

/** On a short path, a busy peer is far likelier than a loss. */
const MIN_TIMEOUT = 20;

/** TLP (RFC 8985 §7): when SACKs stop, one packet draws another long before T3-rtx would. */
export class TailProbe {
  readonly timer = new Timer();
  readonly #flight: Flight;
  readonly #roundTrip: RoundTripEstimator;
  /** 'spent' until something is acknowledged. */
  #state: 'ready' | 'due' | 'spent' = 'ready';
  /** The packet of a probe that was a copy, and may have repaired a loss unseen. */
  #copyPacket = 0;

  constructor(flight: Flight, roundTrip: RoundTripEstimator) {
    this.#flight = flight;
    this.#roundTrip = roundTrip;
  }

  get isDue(): boolean {
    return this.#state === 'due';
  }

  /** §7.2. It runs in Fast Recovery too, where a retransmission may be the tail. */
  schedule(now: number): void {
    const { oldest, newest } = this.#flight;
    const { smoothed } = this.#roundTrip;
    if (this.#state !== 'ready' || !oldest || smoothed === undefined) {
      this.timer.stop();
      return;
    }
    const sackDelay = oldest.packet === newest?.packet ? DELAYED_SACK_MARGIN : 0;
    this.timer.start(now, Math.max(2 * smoothed + sackDelay, MIN_TIMEOUT));
  }

  handleTimeout(now: number): void {
    if (this.timer.expire(now) && this.#flight.oldest) this.#state = 'due';
  }

  noteProgress(): void {
    this.#state = 'ready';
  }

  spend(): void {
    this.#state = 'spent';
    this.timer.stop();
  }

  noteCopy(): void {
    this.#copyPacket = this.#flight.nextPacket;
  }

  /** The original arrived too, or the window has been reduced anyway. Returns whether one was out. */
  forgetCopy(): boolean {
    const wasOut = this.#copyPacket > 0;
    this.#copyPacket = 0;
    return wasOut;
  }

  /** §7.4.2, true once: later packets have arrived, and the copy was never called a duplicate. */
  repairedLoss(latestPacket: number): boolean {
    return latestPacket > this.#copyPacket && this.forgetCopy();
  }
}
