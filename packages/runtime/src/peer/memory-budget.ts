/** Room is made down to this share of the limit, so that the search for it stays rare. */
const LOW_WATER = 0.9;

export interface Holder {
  readonly heldBytes: number;
  /** Ends it, which frees them. */
  evict(): void;
}

/**
 * Bounds what many peers hold together. Those that hold most are ended, and not the one that came
 * last, so a peer within an equal share of `LOW_WATER` is safe whatever the others do.
 */
export class MemoryBudget {
  readonly #limit: number;
  readonly #counted = new Map<Holder, number>();
  #total = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Call it when the holder may have grown. */
  review(holder: Holder): void {
    this.#count(holder);
    if (this.#total > this.#limit) this.#makeRoom();
  }

  remove(holder: Holder): void {
    this.#total -= this.#counted.get(holder) ?? 0;
    this.#counted.delete(holder);
  }

  #count(holder: Holder): void {
    const { heldBytes } = holder;
    const change = heldBytes - (this.#counted.get(holder) ?? 0);
    if (change === 0) return;
    this.#total += change;
    this.#counted.set(holder, heldBytes);
  }

  #makeRoom(): void {
    // Some may have shrunk since they were last counted.
    for (const holder of this.#counted.keys()) this.#count(holder);
    if (this.#total <= this.#limit) return;
    for (const [holder] of [...this.#counted].sort(([, one], [, other]) => other - one)) {
      if (this.#total <= LOW_WATER * this.#limit) return;
      this.remove(holder);
      holder.evict();
    }
  }
}
