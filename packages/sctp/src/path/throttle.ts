import { Timer } from '../timer.ts';
import type { CongestionControlName } from '../types.ts';
import { type CongestionControl, type PathMeasures, Reno } from './congestion.ts';
import { Cubic } from './cubic.ts';
import type { Flight } from './flight.ts';

export const CONGESTION_CONTROLS = { cubic: Cubic, reno: Reno };

/** Windows a round trip. A window that doubles smoothly needs 2 ln 2. */
const SLOW_START_GAIN = 1.5;
const STEADY_GAIN = 1.25;

/** A burst may hold this many packets, or this many milliseconds' worth, since timers run late. */
const BURST_PACKETS = 4;
const BURST_TIME = 4;
const MIN_PAUSE = 1;

/**
 * On a path too short to pace, a full window reopens only with this share of it free, or this many
 * packets. Answering each SACK with two packets would cost a system call for every two.
 */
const REFILL_SHARE = 1 / 4;
const REFILL_PACKETS = 44;

/** Says when a path may take a packet of data: within the congestion window, and evenly paced. */
export class Throttle {
  readonly congestion: CongestionControl;
  /** Runs while the pace holds the next packet back. */
  readonly pause = new Timer();
  /** RFC 9260 §7.2.4: the first packet of a fast retransmit waits for nothing. */
  fastRetransmitDue = false;
  /** Of the latest recovery, the retransmissions that the peer has not called duplicates. */
  repairs = 0;
  readonly #path: PathMeasures;
  readonly #flight: Flight;
  /** The window was what last stopped the sender. */
  #limited = false;
  /** After a timeout, until something is acknowledged. */
  #onePacketOnly = false;
  /** Fast Recovery lasts until this packet or a later one arrives. */
  #recoveryEnd = 0;
  #awaitsRefill = false;
  #nextPacketAt = Number.NEGATIVE_INFINITY;

  constructor(name: CongestionControlName, path: PathMeasures, flight: Flight) {
    this.congestion = new CONGESTION_CONTROLS[name](path);
    this.#path = path;
    this.#flight = flight;
  }

  /** Whether a packet of data may start. Once started it may be filled (§6.1 B). */
  get isOpen(): boolean {
    return !this.#isFull() && !this.pause.running;
  }

  /** A packet with this many bytes of data chunks has been written, or none has. */
  noteSent(bytes: number, now: number): void {
    if (bytes > 0) {
      const { isLong } = this.#path.roundTrip;
      if (isLong) this.#pace(bytes, now);
      this.#awaitsRefill = !isLong && this.#flight.bytes >= this.congestion.window;
    }
    this.#limited =
      this.#isFull() || (this.pause.running && 2 * this.#flight.bytes >= this.congestion.window);
  }

  noteAcknowledged(bytes: number, latestPacket: number, now: number): void {
    this.#onePacketOnly = false;
    this.congestion.onAcknowledged(bytes, this.#limited, latestPacket < this.#recoveryEnd, now);
    if (this.#flight.bytes === 0) this.congestion.onDrained?.();
  }

  /** Returns whether the loss of this packet begins a recovery. One flight costs one reduction. */
  noteLoss(packet: number): boolean {
    if (packet < this.#recoveryEnd) return false;
    this.congestion.onLoss();
    this.repairs = 0;
    this.#recoveryEnd = this.#flight.nextPacket;
    return true;
  }

  /** §6.3.3. */
  noteTimeout(isCongestion: boolean): void {
    if (isCongestion) this.congestion.onTimeout();
    this.#recoveryEnd = 0;
    this.#onePacketOnly = true;
  }

  #isFull(): boolean {
    if (this.#onePacketOnly) return this.#flight.bytes > 0;
    const { window } = this.congestion;
    if (!this.#awaitsRefill) return this.#flight.bytes >= window;
    const refill = Math.min(window * REFILL_SHARE, REFILL_PACKETS * this.#path.segmentSize);
    return this.#flight.bytes >= window - refill;
  }

  #pace(bytes: number, now: number): void {
    const { segmentSize, roundTrip } = this.#path;
    const { window, inSlowStart } = this.congestion;
    // A delayed SACK inflates one or the other.
    const time = Math.min(roundTrip.smoothed ?? 0, roundTrip.latest);
    const timePerByte = time / (window * (inSlowStart ? SLOW_START_GAIN : STEADY_GAIN));
    const credit = Math.max(BURST_PACKETS * segmentSize * timePerByte, BURST_TIME);
    this.#nextPacketAt = Math.max(this.#nextPacketAt, now - credit) + bytes * timePerByte;
    if (this.#nextPacketAt <= now) return;
    this.pause.start(now, Math.max(this.#nextPacketAt - now, MIN_PAUSE));
  }
}
