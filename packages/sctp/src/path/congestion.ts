/** Decides how many bytes of chunks may be in flight on one path. */
export interface CongestionControl {
  readonly window: number;
  /**
   * New bytes were acknowledged. `limited` says that the window was what held the sender back;
   * `recovering`, that it is in Fast Recovery.
   */
  onAcknowledged(bytes: number, limited: boolean, recovering: boolean): void;
  /** Nothing is outstanding any more. */
  onDrained(): void;
  /** Gap reports showed a loss, and Fast Recovery begins. */
  onLoss(): void;
  onTimeout(): void;
  /** Nothing was sent for this many retransmission timeouts. */
  onIdle(timeouts: number): void;
}

/** L of §7.2.1. A receiver that reads packets in batches sends one SACK for many. */
const MAX_CHUNKS_GAINED_PER_SACK = 10;

/** Slow start and congestion avoidance, as in RFC 9260 §7.2. */
export class StandardCongestionControl implements CongestionControl {
  /** PMDCS: the largest DATA chunk that the path carries. */
  readonly #chunkSize: number;
  #window: number;
  #slowStartThreshold = Number.POSITIVE_INFINITY;
  #partialBytesAcked = 0;

  constructor(chunkSize: number) {
    this.#chunkSize = chunkSize;
    // The figure for IPv6, which is the smaller, since DTLS hides the address family.
    this.#window = Math.min(4 * chunkSize, Math.max(2 * chunkSize, 4344));
  }

  get window(): number {
    return this.#window;
  }

  onAcknowledged(bytes: number, limited: boolean, recovering: boolean): void {
    if (this.#window <= this.#slowStartThreshold) {
      if (!limited || recovering) return;
      this.#window += Math.min(bytes, MAX_CHUNKS_GAINED_PER_SACK * this.#chunkSize);
      return;
    }
    this.#partialBytesAcked += bytes;
    if (this.#partialBytesAcked < this.#window) return;
    if (limited) {
      this.#partialBytesAcked -= this.#window;
      this.#window += this.#chunkSize;
    } else {
      this.#partialBytesAcked = this.#window;
    }
  }

  onDrained(): void {
    this.#partialBytesAcked = 0;
  }

  onLoss(): void {
    this.#slowStartThreshold = Math.max(Math.floor(this.#window / 2), 4 * this.#chunkSize);
    this.#window = this.#slowStartThreshold;
    this.#partialBytesAcked = 0;
  }

  onTimeout(): void {
    this.onLoss();
    this.#window = this.#chunkSize;
  }

  onIdle(timeouts: number): void {
    const floor = 4 * this.#chunkSize;
    if (this.#window <= floor) return;
    this.#slowStartThreshold = Math.max(this.#slowStartThreshold, this.#window);
    this.#window = Math.max(Math.floor(this.#window / 2 ** timeouts), floor);
  }
}
