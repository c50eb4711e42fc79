/** A set that holds no storage until it is used. Each peer has many that most peers never use. */
export class LazySet<Item> {
  #items: Set<Item> | undefined;

  get size(): number {
    return this.#items?.size ?? 0;
  }

  has(item: Item): boolean {
    return this.#items?.has(item) ?? false;
  }

  add(item: Item): void {
    this.#items ??= new Set();
    this.#items.add(item);
  }

  delete(item: Item): boolean {
    return this.#items?.delete(item) ?? false;
  }

  clear(): void {
    this.#items?.clear();
  }

  [Symbol.iterator](): Iterator<Item> {
    return (this.#items ?? [])[Symbol.iterator]();
  }
}
