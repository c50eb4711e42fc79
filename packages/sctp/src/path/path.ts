import type { Route } from '@sealane/wire';
import { COMMON_HEADER_LENGTH } from '../packet/header.ts';
import type { Settings } from '../settings.ts';
import { Timer } from '../timer.ts';
import type { PathState } from '../types.ts';
import type { PathMeasures } from './congestion.ts';
import { Flight } from './flight.ts';
import { Heartbeat } from './heartbeat.ts';
import { LossDetector } from './loss-detector.ts';
import { MtuDiscovery } from './mtu-discovery.ts';
import { RoundTripEstimator } from './round-trip.ts';
import { TailProbe } from './tail-probe.ts';
import { Throttle } from './throttle.ts';

/** One way to the peer, and all that is known about it. */
export class Path implements PathMeasures {
  route: Route | undefined;
  /** RFC 9260 §5.4: the peer is known to be at its far end. */
  confirmed = true;
  /** Timeouts in a row (§8.2). */
  errors = 0;
  readonly roundTrip: RoundTripEstimator;
  readonly heartbeat: Heartbeat;
  readonly flight = new Flight();
  /** T3-rtx. */
  readonly retransmissionTimer = new Timer();
  readonly tailProbe: TailProbe;
  lossDetector: LossDetector;
  throttle: Throttle;
  mtu: MtuDiscovery | undefined;
  /** What the SACK in hand newly acknowledges here. */
  bytesArrived = 0;
  readonly #settings: Settings;
  readonly #authLength: number;
  #lastDataAt: number;

  constructor(settings: Settings, route: Route | undefined, authLength: number, now: number) {
    const { crypto, timers } = settings;
    this.route = route;
    this.#settings = settings;
    this.#authLength = authLength;
    this.#lastDataAt = now;
    this.roundTrip = new RoundTripEstimator(timers);
    this.heartbeat = new Heartbeat(crypto, timers.heartbeatInterval, this.roundTrip, now);
    this.tailProbe = new TailProbe(this.flight, this.roundTrip);
    this.lossDetector = new LossDetector(this.flight, this.roundTrip);
    this.mtu = discoveryFor(settings);
    this.throttle = new Throttle(settings.congestionControl, this, this.flight);
  }

  /** RFC 7829 §3.2: one timeout is enough to look for another path. */
  get state(): PathState {
    if (!this.confirmed) return 'unconfirmed';
    if (this.errors === 0) return 'active';
    return this.isGivenUp ? 'inactive' : 'potentially-failed';
  }

  get isGivenUp(): boolean {
    return this.errors > this.#settings.timers.maxPathRetransmissions;
  }

  get maxPacketSize(): number {
    return this.mtu?.size ?? this.#settings.maxPacketSize;
  }

  get segmentSize(): number {
    return this.maxPacketSize - COMMON_HEADER_LENGTH - this.#authLength;
  }

  get deadline(): number {
    const deadline = Math.min(
      this.retransmissionTimer.deadline,
      this.lossDetector.timer.deadline,
      this.tailProbe.timer.deadline,
      this.throttle.pause.deadline,
      this.heartbeat.deadline,
    );
    return this.mtu ? Math.min(deadline, this.mtu.deadline) : deadline;
  }

  /** Something that runs under T3-rtx has been sent. */
  noteTransmission(now: number): void {
    if (!this.retransmissionTimer.running) {
      const idleTimeouts = Math.floor((now - this.#lastDataAt) / this.roundTrip.timeout);
      if (idleTimeouts > 0) this.throttle.congestion.onIdle(idleTimeouts);
      this.restartRetransmissionTimer(now);
    }
    this.#lastDataAt = now;
    this.heartbeat.postpone(now);
  }

  /** A packet with this many bytes of data chunks has been written, or none has. */
  notePacket(bytes: number, now: number): void {
    if (bytes > 0) {
      this.noteTransmission(now);
      this.flight.nextPacket++;
      this.tailProbe.schedule(now);
      this.mtu?.noteData(bytes, now);
    }
    this.throttle.noteSent(bytes, now);
  }

  restartRetransmissionTimer(now: number): void {
    this.retransmissionTimer.start(now, this.roundTrip.timeout);
  }

  /** RFC 9260 §7.2.5: the network under the path has changed, so what we knew of it is void. */
  reset(): void {
    this.roundTrip.reset();
    this.lossDetector = new LossDetector(this.flight, this.roundTrip);
    this.mtu = discoveryFor(this.#settings);
    this.throttle = new Throttle(this.#settings.congestionControl, this, this.flight);
  }
}

function discoveryFor(settings: Settings): MtuDiscovery | undefined {
  const { crypto, maxPacketSize: base, maxProbedPacketSize: ceiling } = settings;
  return ceiling > base ? new MtuDiscovery(crypto, base, ceiling) : undefined;
}
