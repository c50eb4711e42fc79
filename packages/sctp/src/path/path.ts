import type { Route } from '@sealane/wire';
import { COMMON_HEADER_LENGTH } from '../packet/header.ts';
import type { Settings } from '../settings.ts';
import { Timer } from '../timer.ts';
import { type CongestionControl, StandardCongestionControl } from './congestion.ts';
import { Heartbeat } from './heartbeat.ts';
import { RoundTripEstimator } from './round-trip.ts';

/** One way to the peer, and all that is known about it. */
export class Path {
  route: Route | undefined;
  readonly maxPacketSize: number;
  /** PMDCS: the largest DATA chunk that it carries. */
  readonly maxChunkSize: number;
  readonly roundTrip: RoundTripEstimator;
  congestion: CongestionControl;
  readonly heartbeat: Heartbeat;
  /** T3-rtx. */
  readonly retransmissionTimer = new Timer();
  /** Of whole DATA chunks, with headers and padding. */
  bytesInFlight = 0;
  readonly #maxErrors: number;
  #errors = 0;
  #lastDataAt: number;

  constructor(settings: Settings, route: Route | undefined, authLength: number, now: number) {
    const { crypto, timers, maxPacketSize } = settings;
    this.route = route;
    this.maxPacketSize = maxPacketSize;
    this.maxChunkSize = maxPacketSize - COMMON_HEADER_LENGTH - authLength;
    this.roundTrip = new RoundTripEstimator(timers);
    this.congestion = new StandardCongestionControl(this.maxChunkSize);
    this.heartbeat = new Heartbeat(crypto, timers.heartbeatInterval, this.roundTrip, now);
    this.#maxErrors = timers.maxRetransmissions;
    this.#lastDataAt = now;
  }

  /** RFC 9260 §8.1: too many timeouts in a row. */
  get failed(): boolean {
    return this.#errors > this.#maxErrors;
  }

  get congested(): boolean {
    return this.bytesInFlight >= this.congestion.window;
  }

  /** Something that we sent went unanswered. */
  noteTimeout(): void {
    this.#errors++;
    this.roundTrip.backOff();
  }

  noteAnswer(): void {
    this.#errors = 0;
  }

  /** Call it before a chunk that runs under T3-rtx joins the flight. */
  noteTransmission(now: number): void {
    if (!this.retransmissionTimer.running) {
      const idleTimeouts = Math.floor((now - this.#lastDataAt) / this.roundTrip.timeout);
      if (idleTimeouts > 0) this.congestion.onIdle(idleTimeouts);
      this.restartRetransmissionTimer(now);
    }
    this.#lastDataAt = now;
    this.heartbeat.postpone(now);
  }

  restartRetransmissionTimer(now: number): void {
    this.retransmissionTimer.start(now, this.roundTrip.timeout);
  }

  /** RFC 9260 §7.2.5: the network under the path has changed, so what we knew of it is void. */
  reset(): void {
    this.roundTrip.reset();
    this.congestion = new StandardCongestionControl(this.maxChunkSize);
    this.#errors = 0;
  }

  /**
   * RFC 6951 §5.4: follows a verified packet to its new UDP port. Another host is another path,
   * which would first have to be confirmed (RFC 9260 §5.4).
   */
  follow(route: Route): void {
    if (route.key === this.route?.key) return;
    if (!this.route || this.route.remoteHost === route.remoteHost) this.route = route;
  }
}
