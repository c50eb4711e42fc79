const WORD_BITS = 32;
const WORD_COUNT = 32;

/** One word of the ring is always being refilled, so it does not count. */
export const REPLAY_WINDOW_SIZE = WORD_BITS * (WORD_COUNT - 1);

/** RFC 9147 §4.5.1: which of an epoch's latest sequence numbers have been seen. */
export class ReplayWindow {
  readonly #words = new Int32Array(WORD_COUNT);
  #highest = -1;

  /** False for a duplicate, and for a number too old to tell. */
  isNew(sequenceNumber: number): boolean {
    if (sequenceNumber > this.#highest) return true;
    if (sequenceNumber <= this.#highest - REPLAY_WINDOW_SIZE) return false;
    return (this.#words[wordOf(sequenceNumber) % WORD_COUNT] & bitOf(sequenceNumber)) === 0;
  }

  add(sequenceNumber: number): void {
    const word = wordOf(sequenceNumber);
    if (sequenceNumber > this.#highest) {
      const stale = Math.min(word - wordOf(this.#highest), WORD_COUNT);
      for (let back = 0; back < stale; back++) this.#words[(word - back) % WORD_COUNT] = 0;
      this.#highest = sequenceNumber;
    }
    this.#words[word % WORD_COUNT] |= bitOf(sequenceNumber);
  }
}

function wordOf(sequenceNumber: number): number {
  return Math.floor(sequenceNumber / WORD_BITS);
}

function bitOf(sequenceNumber: number): number {
  return 1 << (sequenceNumber % WORD_BITS);
}
