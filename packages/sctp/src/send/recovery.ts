import type { Counters } from '../counters.ts';
import type { GapBlock } from '../packet/sack.ts';
import { NOTHING_LOST } from '../path/loss-detector.ts';
import type { Path } from '../path/path.ts';
import type { Paths } from '../path/paths.ts';
import type { ArrivalListener, Outstanding } from './outstanding.ts';
import type { SentChunk } from './sent-chunk.ts';

export type TimeoutCause = 'loss' | 'lost-probe' | 'refused-probe';

/** A SACK with this many gap blocks may have left out higher ones. dcSCTP stops at 20. */
const MANY_GAP_BLOCKS = 20;

/**
 * Turns acknowledgements and timeouts into verdicts of loss, and tells each path what concerns it
 * (RFC 9260 §6.3, §7.2).
 */
export class Recovery implements ArrivalListener {
  readonly #outstanding: Outstanding;
  readonly #paths: Paths;
  readonly #counters: Counters;
  /** The latest SACK says nothing of the chunks from this sequence on. */
  #horizon = Number.POSITIVE_INFINITY;

  constructor(outstanding: Outstanding, paths: Paths, counters: Counters) {
    this.#outstanding = outstanding;
    this.#paths = paths;
    this.#counters = counters;
  }

  /** The cumulative ack has passed `count` more chunks. Returns those now found to be lost. */
  handleAck(count: number, gapBlocks: readonly GapBlock[], now: number): readonly SentChunk[] {
    const outstanding = this.#outstanding;
    outstanding.retire(count, this, now);
    if (gapBlocks.length > 0) outstanding.applyGapBlocks(gapBlocks, this, now);
    if (count > 0) this.#paths.noteAnswer();
    this.#horizon =
      gapBlocks.length < MANY_GAP_BLOCKS
        ? Number.POSITIVE_INFINITY
        : outstanding.firstSequence + gapBlocks[gapBlocks.length - 1].end;

    let lost = NOTHING_LOST;
    for (const path of this.#paths.all) {
      const progressed = path.bytesArrived > 0;
      if (progressed) this.#creditArrivals(path, now);
      this.#reviewTimer(path, progressed, count > 0, now);
      const lostHere = this.detectLosses(path, now);
      if (lostHere.length > 0) lost = [...lost, ...lostHere];
    }
    return lost;
  }

  noteArrival(chunk: SentChunk, size: number, now: number): void {
    const { path } = chunk;
    if (!path) return;
    path.bytesArrived += size;
    path.lossDetector.noteArrival(chunk, now);
    // RFC 7829 §3.2, rule 9: of a chunk sent twice, we cannot tell which path brought it. One that
    // has timed out may have arrived just before its path died.
    const provesPath = chunk.transmissions === 1 && chunk.state === 'in-flight';
    if (path.errors > 0 && provesPath) this.#paths.noteAnswer(path);
  }

  /**
   * Whether a retransmission may leave although the window is full. It must, if the window is full
   * of old chunks that the peer has no room to report until the gaps below them are filled.
   */
  mayForceRetransmission({ throttle, flight, roundTrip }: Path, now: number): boolean {
    if (throttle.fastRetransmitDue) return true;
    const { oldest } = flight;
    if (!oldest || oldest.sequence < this.#horizon || throttle.pause.running) return false;
    return now - oldest.sentAt >= roundTrip.latest;
  }

  /** The peer got this many chunks twice. If that is all that we repeated, nothing was lost. */
  handleDuplicates(count: number): void {
    const { tailProbe, lossDetector, throttle } = this.#paths.current;
    if (tailProbe.forgetCopy()) return;
    lossDetector.noteDuplicate();
    throttle.repairs -= count;
    if (throttle.repairs === 0 && !this.#outstanding.nextWaiting) throttle.congestion.undoLoss?.();
  }

  detectLosses(path: Path, now: number): readonly SentChunk[] {
    const { lossDetector, tailProbe, throttle } = path;
    if (tailProbe.repairedLoss(lossDetector.latestPacket))
      throttle.noteLoss(lossDetector.latestPacket);
    const lost = lossDetector.detect(this.#horizon, now);
    if (lost.length > 0 && throttle.noteLoss(lost[lost.length - 1].packet)) {
      throttle.fastRetransmitDue = true;
      lossDetector.noteRecovery();
      tailProbe.forgetCopy();
      path.mtu?.noteLoss(now);
      this.#counters.fastRetransmits++;
    }
    return lost;
  }

  /** T3-rtx has run out (§6.3.3). Returns the chunks that are given up for lost. */
  handleTimeout(path: Path, cause: TimeoutCause, now: number): SentChunk[] {
    // §6.1 A: probing leaves the congestion window alone, and a peer that answers is not failing.
    if (cause === 'refused-probe') path.roundTrip.backOff();
    else this.#paths.noteTimeout(path);
    if (cause === 'loss') {
      path.mtu?.fallBack();
      this.#counters.retransmissionTimeouts++;
    }
    path.throttle.noteTimeout(cause === 'loss');
    path.tailProbe.spend();
    path.tailProbe.forgetCopy();
    if (path === this.#paths.current) path.restartRetransmissionTimer(now);
    return [...this.#outstanding.takeReneged(), ...path.flight.list()];
  }

  #creditArrivals(path: Path, now: number): void {
    const { lossDetector, tailProbe } = path;
    this.#paths.noteAnswer();
    lossDetector.endOfSack(now);
    path.throttle.noteAcknowledged(path.bytesArrived, lossDetector.latestPacket, now);
    path.bytesArrived = 0;
    tailProbe.noteProgress();
    tailProbe.schedule(now);
  }

  /** §6.3.2. With nothing in flight anywhere, T3-rtx still guards FORWARD TSN and gap reports. */
  #reviewTimer(path: Path, progressed: boolean, advanced: boolean, now: number): void {
    const { length, costInFlight } = this.#outstanding;
    const guards = path === this.#paths.current && length > 0 && costInFlight === 0;
    const timer = path.retransmissionTimer;
    // R3, R4: only a timeout repairs reneging, so later chunks that arrive must not put it off.
    const renews = progressed && (advanced || !this.#outstanding.hasReneged);
    if (path.flight.bytes === 0 && !guards) timer.stop();
    else if (renews || (guards && (advanced || !timer.running))) {
      path.restartRetransmissionTimer(now);
    }
  }
}
