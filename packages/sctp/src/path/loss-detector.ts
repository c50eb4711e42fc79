import type { SentChunk } from '../send/sent-chunk.ts';
import { Timer } from '../timer.ts';
import type { Flight } from './flight.ts';
import type { RoundTripEstimator } from './round-trip.ts';

/** DupThresh, and the three misses of RFC 9260 §7.2.4. */
const PACKET_THRESHOLD = 3;
const TIMER_GRANULARITY = 1;
const RECOVERIES_BEFORE_NARROWING = 16;

export const NOTHING_LOST: readonly SentChunk[] = [];

/** RACK (RFC 8985 §6): a chunk is lost if one sent after it has arrived, and it is overdue. */
export class LossDetector {
  /** Runs while a chunk has been overtaken, and might only be late. */
  readonly timer = new Timer();
  /** The last packet to be sent of those that have arrived. */
  latestPacket = 0;
  readonly #flight: Flight;
  readonly #roundTrip: RoundTripEstimator;
  /** RACK.rtt. */
  #latestRoundTrip = 0;
  /** The packet whose arrival ends the present round trip. */
  #roundEnd = 0;
  /** Of the SACK in hand. */
  #newestArrival: SentChunk | undefined;
  #sawRetransmission = false;
  #reorderingSeen = false;
  #windowSteps = 1;
  #recoveriesSinceWidening = 0;

  constructor(flight: Flight, roundTrip: RoundTripEstimator) {
    this.#flight = flight;
    this.#roundTrip = roundTrip;
  }

  /** Steps 2 and 3, for each chunk that a SACK newly acknowledges. */
  noteArrival(chunk: SentChunk, now: number): void {
    if (chunk.transmissions > 1) {
      this.#sawRetransmission = true;
      // Too soon to be the copy.
      if (now - chunk.sentAt < (this.#roundTrip.minimum ?? Number.POSITIVE_INFINITY)) return;
    } else if (chunk.packet < this.latestPacket) {
      this.#reorderingSeen = true;
    }
    if (chunk.packet > (this.#newestArrival?.packet ?? this.latestPacket)) {
      this.#newestArrival = chunk;
    }
  }

  /** Takes the round-trip sample of a SACK, after its arrivals. */
  endOfSack(now: number): void {
    const chunk = this.#newestArrival;
    const ambiguous = this.#sawRetransmission;
    this.#newestArrival = undefined;
    this.#sawRetransmission = false;
    if (!chunk) return;
    this.latestPacket = chunk.packet;
    this.#latestRoundTrip = now - chunk.sentAt;
    // RFC 9260 §6.3.1: Karn's algorithm, and one measurement a round trip for the timeout.
    if (ambiguous) return;
    if (chunk.packet < this.#roundEnd) {
      this.#roundTrip.observe(this.#latestRoundTrip);
    } else {
      this.#roundTrip.measure(this.#latestRoundTrip);
      this.#roundEnd = this.#flight.nextPacket;
    }
  }

  /** Step 4: the peer got a chunk twice. Each recovery may widen the window once. */
  noteDuplicate(): void {
    if (this.#recoveriesSinceWidening === 0) return;
    this.#recoveriesSinceWidening = 0;
    this.#reorderingSeen = true;
    this.#windowSteps++;
  }

  noteRecovery(): void {
    if (++this.#recoveriesSinceWidening > RECOVERIES_BEFORE_NARROWING) this.#windowSteps = 1;
  }

  /** Step 5, oldest first. Chunks from the sequence `horizon` on may have arrived unreported. */
  detect(horizon: number, now: number): readonly SentChunk[] {
    let lost: SentChunk[] | undefined;
    this.timer.stop();
    let chunk = this.#flight.oldest;
    for (; chunk && chunk.packet < this.latestPacket; chunk = chunk.sentAfter) {
      if (chunk.sequence >= horizon) {
        chunk = this.#passOver(chunk);
        continue;
      }
      const lostAt = chunk.sentAt + this.#latestRoundTrip + this.#reorderingWindow();
      const farBehind = this.latestPacket - chunk.packet >= PACKET_THRESHOLD;
      if (lostAt > now && (this.#reorderingSeen || !farBehind)) {
        this.timer.start(now, Math.max(lostAt - now, TIMER_GRANULARITY));
        break;
      }
      lost ??= [];
      lost.push(chunk);
    }
    return lost ?? NOTHING_LOST;
  }

  /**
   * Each chunk beyond the horizon is passed once, and not at every SACK. A retransmission that lies
   * among them is judged when the horizon has reached those before it.
   */
  #passOver(chunk: SentChunk): SentChunk {
    const { bookmark } = this.#flight;
    if (bookmark && bookmark.packet > chunk.packet) return bookmark;
    this.#flight.bookmark = chunk;
    return chunk;
  }

  #reorderingWindow(): number {
    const { minimum = 0, smoothed = 0 } = this.#roundTrip;
    return Math.max(Math.min((this.#windowSteps * minimum) / 4, smoothed), TIMER_GRANULARITY);
  }
}
