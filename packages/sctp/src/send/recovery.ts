import type { Counters } from '../counters.ts';
import type { GapBlock } from '../packet/sack.ts';
import type { Path } from '../path/path.ts';
import { isUnaccountedFor, type Outstanding } from './outstanding.ts';
import type { SentChunk } from './sent-chunk.ts';

export type TimeoutCause = 'loss' | 'lost-probe' | 'refused-probe';

const NOTHING_LOST: readonly SentChunk[] = [];

/**
 * Turns acknowledgements and timeouts into verdicts of loss, round-trip samples and changes of the
 * congestion window (RFC 9260 §6.3, §7.2).
 */
export class Recovery {
  /** The congestion window was what last stopped the sender. */
  limited = false;
  readonly #outstanding: Outstanding;
  readonly #path: Path;
  readonly #counters: Counters;
  /** Fast Recovery lasts until the cumulative ack reaches this sequence. */
  #exitSequence = 0;
  #fastRetransmitDue = false;
  /** After a timeout, until something is acknowledged. */
  #onePacketOnly = false;
  #timedChunk: SentChunk | undefined;
  #timedSince = 0;

  constructor(outstanding: Outstanding, path: Path, counters: Counters) {
    this.#outstanding = outstanding;
    this.#path = path;
    this.#counters = counters;
  }

  /** Whether a packet of data may start. Once started it may be filled (§6.1 B). */
  get mayTransmit(): boolean {
    return this.#onePacketOnly ? this.#path.bytesInFlight === 0 : !this.#path.congested;
  }

  /** §7.2.4: the first packet of a fast retransmit ignores the congestion window. */
  get mayRetransmit(): boolean {
    return this.#fastRetransmitDue || this.mayTransmit;
  }

  noteNewChunk(chunk: SentChunk, now: number): void {
    this.#path.noteTransmission(now);
    if (this.#timedChunk?.state === 'in-flight') return;
    this.#timedChunk = chunk;
    this.#timedSince = now;
  }

  noteRepeatedChunk(chunk: SentChunk, now: number): void {
    this.#path.noteTransmission(now);
    this.#fastRetransmitDue = false;
    if (chunk === this.#outstanding.at(0)) this.#path.restartRetransmissionTimer(now);
    // Karn's algorithm.
    if (chunk === this.#timedChunk) this.#timedChunk = undefined;
  }

  /** The cumulative ack has passed `count` more chunks. Returns those now found to be lost. */
  handleAck(count: number, gapBlocks: readonly GapBlock[], now: number): readonly SentChunk[] {
    const outstanding = this.#outstanding;
    const path = this.#path;
    let bytes = outstanding.retire(count);
    const recovering = outstanding.firstSequence < this.#exitSequence;
    let lost = NOTHING_LOST;
    if (gapBlocks.length > 0) {
      const missed: SentChunk[] = [];
      bytes += outstanding.applyGapBlocks(gapBlocks, recovering && count > 0, missed);
      lost = missed;
    }

    if (bytes > 0 || count > 0) {
      this.#onePacketOnly = false;
      this.#measure(now);
      path.noteAnswer();
      path.congestion.onAcknowledged(bytes, this.limited, recovering);
    }
    if (outstanding.length === 0) {
      path.retransmissionTimer.stop();
      path.congestion.onDrained();
    } else if (count > 0) {
      path.restartRetransmissionTimer(now);
    }
    if (lost.length > 0 && !recovering) this.#enterFastRecovery();
    return lost;
  }

  /** T3-rtx has run out (§6.3.3). Returns the chunks that are given up for lost. */
  handleTimeout(cause: TimeoutCause, now: number): SentChunk[] {
    // §6.1 A: probing leaves the congestion window alone, and a peer that answers is not failing.
    if (cause === 'refused-probe') this.#path.roundTrip.backOff();
    else this.#path.noteTimeout();
    if (cause === 'loss') {
      this.#path.congestion.onTimeout();
      this.#counters.retransmissionTimeouts++;
    }
    this.#exitSequence = 0;
    this.#onePacketOnly = true;
    this.#path.restartRetransmissionTimer(now);
    return this.#outstanding.takeTimedOut();
  }

  #measure(now: number): void {
    const chunk = this.#timedChunk;
    if (!chunk || isUnaccountedFor(chunk)) return;
    if (chunk.state === 'arrived') this.#path.roundTrip.measure(now - this.#timedSince);
    this.#timedChunk = undefined;
  }

  #enterFastRecovery(): void {
    this.#path.congestion.onLoss();
    this.#exitSequence = this.#outstanding.nextSequence;
    this.#fastRetransmitDue = true;
    this.#counters.fastRetransmits++;
  }
}
