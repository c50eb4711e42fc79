/** Room is made down to this share of the limit, so that the search for it stays rare. */
const LOW_WATER = 0.9;

/**
 * Bounds the bytes that many hold together. Those that hold most are evicted, and not the one that
 * came last, so a holder within an equal share of `LOW_WATER` is safe whatever the others do.
 */
export class ByteBudget {
  /** Its owner keeps this count. */
  bytes = 0;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get isOver(): boolean {
    return this.bytes > this.#limit;
  }

  /** Does nothing within the limit. `evict` must take what it frees off `bytes`. */
  makeRoom<Holder>(
    shares: Iterable<readonly [Holder, number]>,
    evict: (holder: Holder) => void,
  ): void {
    if (!this.isOver) return;
    for (const [holder, share] of [...shares].sort(([, one], [, other]) => other - one)) {
      if (share <= 0 || this.bytes <= LOW_WATER * this.#limit) return;
      evict(holder);
    }
  }
}
