import {
  type CongestionControl,
  initialWindow,
  MIN_SEGMENTS,
  type PathMeasures,
  windowAfterIdling,
} from './congestion.ts';

/** RFC 9438 §4.1.1. C is in segments and seconds. */
const C = 0.4;
const BETA = 0.7;
const ALPHA = (3 * (1 - BETA)) / (1 + BETA);

/** A loss with no queue behind it is noise, or a buffer so small that BETA would idle the link. */
const BETA_WITHOUT_QUEUE = 0.85;
/** Slow start has doubled the window since the lost packet left. */
const BETA_IN_SLOW_START = 0.5;

/** HyStart++ (RFC 9406): once this many samples in a row show a queue, slow start is careful. */
const QUEUED_SAMPLES = 8;
const CAREFUL_DIVISOR = 4;
/** The RFC's five would triple the window, and overflow the queue that has been found. */
const CAREFUL_ROUND_TRIPS = 2;

/** CUBIC (RFC 9438), counted in bytes, since one SACK may stand for many packets. */
export class Cubic implements CongestionControl {
  readonly #path: PathMeasures;
  #window: number;
  #slowStartThreshold = Number.POSITIVE_INFINITY;
  /** W_max: where the curve levels off. */
  #plateau = 0;
  /** cwnd_prior. */
  #windowBeforeLoss = 0;
  /** W_est. Zero until congestion avoidance begins. */
  #renoWindow = 0;
  /** t - K, in milliseconds. */
  #timePastPlateau = 0;
  #lastGrowthAt = 0;
  #queuedSamples = 0;
  #carefulSince = 0;
  #undo: readonly [threshold: number, plateau: number, windowBeforeLoss: number] | undefined;

  constructor(path: PathMeasures) {
    this.#path = path;
    this.#window = initialWindow(path.segmentSize);
  }

  get window(): number {
    return Math.floor(this.#window);
  }

  get inSlowStart(): boolean {
    return this.#window < this.#slowStartThreshold;
  }

  onAcknowledged(bytes: number, limited: boolean, recovering: boolean, now: number): void {
    if (!limited || recovering) return;
    if (this.#windowBeforeLoss === 0 && !this.#path.roundTrip.showsQueue) {
      // Until the first loss only a queue ends slow start, and one that has gone was not ours.
      this.#slowStartThreshold = Number.POSITIVE_INFINITY;
      this.#renoWindow = 0;
    }
    if (this.inSlowStart) this.#startSlowly(bytes, now);
    else this.#avoidCongestion(bytes, now);
  }

  /** §4.6, §4.7. */
  onLoss(): void {
    const window = this.#window;
    const beta = this.#decreaseFactor();
    this.#undo = [this.#slowStartThreshold, this.#plateau, this.#windowBeforeLoss];
    if (this.inSlowStart) this.#plateau = BETA * window;
    else this.#plateau = window < this.#plateau ? (window * (1 + beta)) / 2 : window;
    this.#reduce(beta);
    this.#window = this.#slowStartThreshold;
  }

  /** §4.9.2. */
  undoLoss(): void {
    if (!this.#undo) return;
    this.#window = Math.max(this.#window, this.#windowBeforeLoss);
    [this.#slowStartThreshold, this.#plateau, this.#windowBeforeLoss] = this.#undo;
    this.#undo = undefined;
    this.#renoWindow = 0;
  }

  /** §4.8. */
  onTimeout(): void {
    // A second timeout in a row says nothing new about what the path can hold.
    if (this.#window > this.#path.segmentSize) this.#reduce(BETA);
    this.#undo = undefined;
    this.#plateau = 0;
    this.#window = this.#path.segmentSize;
  }

  onIdle(timeouts: number): void {
    this.#slowStartThreshold = Math.max(this.#slowStartThreshold, this.#window);
    this.#window = windowAfterIdling(this.#window, timeouts, this.#path.segmentSize);
    this.#renoWindow = 0;
  }

  #decreaseFactor(): number {
    if (this.inSlowStart) return BETA_IN_SLOW_START;
    const { isLong, showsQueue } = this.#path.roundTrip;
    return isLong && !showsQueue ? BETA_WITHOUT_QUEUE : BETA;
  }

  #reduce(beta: number): void {
    this.#windowBeforeLoss = this.#window;
    this.#slowStartThreshold = Math.max(beta * this.#window, MIN_SEGMENTS * this.#path.segmentSize);
    this.#renoWindow = 0;
    this.#queuedSamples = 0;
  }

  /** §4.10. */
  #startSlowly(bytes: number, now: number): void {
    const { showsQueue, latest } = this.#path.roundTrip;
    this.#queuedSamples = showsQueue ? this.#queuedSamples + 1 : 0;
    const careful = this.#queuedSamples > QUEUED_SAMPLES;
    const grown = this.#window + (careful ? bytes / CAREFUL_DIVISOR : bytes);
    this.#window = Math.min(grown, this.#slowStartThreshold);
    if (!careful) this.#carefulSince = now;
    else if (now - this.#carefulSince > CAREFUL_ROUND_TRIPS * latest) {
      this.#slowStartThreshold = this.#window;
    }
  }

  /** §4.2 to §4.5. */
  #avoidCongestion(bytes: number, now: number): void {
    const { segmentSize, roundTrip } = this.#path;
    const window = this.#window;
    if (this.#renoWindow === 0) this.#beginEpoch(now);
    // Time in which the window was not in use does not count.
    this.#timePastPlateau += Math.min(now - this.#lastGrowthAt, roundTrip.latest);
    this.#lastGrowthAt = now;

    const alpha = this.#renoWindow < this.#windowBeforeLoss ? ALPHA : 1;
    this.#renoWindow += (alpha * segmentSize * bytes) / window;
    const seconds = (this.#timePastPlateau + (roundTrip.smoothed ?? 0)) / 1000;
    const curve = this.#plateau + C * seconds ** 3 * segmentSize;
    const target = Math.min(Math.max(curve, window), 1.5 * window);
    const share = Math.min(bytes / window, 1);
    this.#window = Math.max(window + (target - window) * share, this.#renoWindow);
  }

  #beginEpoch(now: number): void {
    this.#plateau = Math.max(this.#plateau, this.#window);
    const segmentsToGo = (this.#plateau - this.#window) / this.#path.segmentSize;
    this.#timePastPlateau = -1000 * Math.cbrt(segmentsToGo / C);
    this.#renoWindow = this.#window;
    this.#lastGrowthAt = now;
  }
}
