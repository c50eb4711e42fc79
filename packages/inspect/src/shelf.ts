/** What an entry costs besides its bytes, so that the budget bounds their number too. */
const ENTRY_OVERHEAD = 512;

/** Keeps things that wait for a later packet. When it is full the oldest are forgotten. */
export class Shelf<Value> {
  readonly #budget: number;
  readonly #entries = new Map<string, { readonly value: Value; readonly cost: number }>();
  #used = 0;

  constructor(budget: number) {
    this.#budget = budget;
  }

  put(key: string, value: Value, bytes: number): void {
    this.take(key);
    const cost = bytes + ENTRY_OVERHEAD;
    this.#entries.set(key, { value, cost });
    this.#used += cost;
    if (this.#used <= this.#budget) return;
    // Many at a time, since a Map is slow to find its first entry after deletions.
    for (const oldest of this.#entries.keys()) {
      if (this.#used <= 0.75 * this.#budget) return;
      this.take(oldest);
    }
  }

  take(key: string): Value | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    this.#entries.delete(key);
    this.#used -= entry.cost;
    return entry.value;
  }
}

export const MEBIBYTE = 1024 * 1024;
