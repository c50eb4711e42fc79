import { MIN_WINDOW_COST, windowCost } from './window.ts';

/** Bytes that are kept never pin more than this many times their cost. */
export const MAX_PINNING = 16;

/** Slabs of 2, 4, 8 and 16 KiB. */
const CLASS_COUNT = 4;
const SMALLEST_SLAB = MAX_PINNING * MIN_WINDOW_COST;
const NO_SLAB = new ArrayBuffer(0);

/**
 * Memory for received bytes, carved from shared ArrayBuffers because each of those is dear. A view
 * keeps its whole slab alive, so small contents get small slabs. Nothing is ever reused.
 */
export class Slabs {
  readonly #slabs: ArrayBuffer[] = new Array(CLASS_COUNT).fill(NO_SLAB);
  readonly #used: number[] = new Array(CLASS_COUNT).fill(0);

  /** Room for `capacity` bytes, of which `length` will be used at least. */
  allocate(length: number, capacity: number): Uint8Array {
    const doublings = Math.clz32(MIN_WINDOW_COST) - Math.clz32(windowCost(length));
    const sizeClass = Math.min(doublings, CLASS_COUNT - 1);
    const slabSize = SMALLEST_SLAB << sizeClass;
    if (capacity > slabSize / 2) return new Uint8Array(capacity);

    if (this.#used[sizeClass] + capacity > this.#slabs[sizeClass].byteLength) {
      this.#slabs[sizeClass] = new ArrayBuffer(slabSize);
      this.#used[sizeClass] = 0;
    }
    const start = this.#used[sizeClass];
    this.#used[sizeClass] += capacity;
    return new Uint8Array(this.#slabs[sizeClass], start, capacity);
  }

  copy(bytes: Uint8Array): Uint8Array {
    const copy = this.allocate(bytes.length, bytes.length);
    copy.set(bytes);
    return copy;
  }

  /** Lets go of the slabs that are being carved. */
  clear(): void {
    this.#slabs.fill(NO_SLAB);
  }
}
