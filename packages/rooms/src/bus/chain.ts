export interface Link<Value> {
  readonly value: Value;
  older: Link<Value> | undefined;
  newer: Link<Value> | undefined;
}

/**
 * Values in order of age, any of which can be removed in constant time. A Map will not do: finding
 * its first entry slows with every one that was deleted before it.
 */
export class Chain<Value> {
  #oldest: Link<Value> | undefined;
  #newest: Link<Value> | undefined;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  get oldest(): Link<Value> | undefined {
    return this.#oldest;
  }

  append(value: Value): Link<Value> {
    const link = { value, older: this.#newest, newer: undefined };
    if (this.#newest) this.#newest.newer = link;
    else this.#oldest = link;
    this.#newest = link;
    this.#size++;
    return link;
  }

  remove({ older, newer }: Link<Value>): void {
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    this.#size--;
  }
}
