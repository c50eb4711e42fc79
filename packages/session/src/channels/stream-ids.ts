import { LazySet, Queue } from '@sealane/wire';

/**
 * A freed id rests until this many others have been freed after it. Our answer to the peer's
 * reset may have been lost, and a peer that still waits for it may not expect a new OPEN.
 */
const RESTING_IDS = 64;

/** Hands out the stream ids of our parity, in constant time, keeping them low. */
export class StreamIds {
  #neverUsed: number;
  readonly #freed = new Queue<number>();
  readonly #isFreed = new LazySet<number>();

  constructor(first: number) {
    this.#neverUsed = first;
  }

  /** An id below `limit`. `taken` has those in use, pre-negotiated ones included. */
  take(limit: number, taken: { has(id: number): boolean }): number | undefined {
    for (;;) {
      const id = this.#next(limit);
      if (id === undefined || (id < limit && !taken.has(id))) return id;
    }
  }

  /** Takes any id that is no longer in use, whoever chose it. */
  free(id: number): void {
    const passed = id < this.#neverUsed && (this.#neverUsed - id) % 2 === 0;
    if (!passed || this.#isFreed.has(id)) return;
    this.#isFreed.add(id);
    this.#freed.push(id);
  }

  #next(limit: number): number | undefined {
    if (this.#freed.length <= RESTING_IDS && this.#neverUsed < limit) {
      this.#neverUsed += 2;
      return this.#neverUsed - 2;
    }
    const id = this.#freed.shift();
    if (id !== undefined) this.#isFreed.delete(id);
    return id;
  }
}
