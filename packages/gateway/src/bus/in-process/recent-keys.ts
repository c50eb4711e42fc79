import { DUPLICATE_WINDOW, type Position } from '../bus.ts';
import { Chain } from '../chain.ts';

export const MAX_KEYS = 200_000;

/** The positions that recent keys were given, for duplicate detection. */
export class RecentKeys {
  readonly #positions = new Map<string, Position>();
  readonly #byAge = new Chain<{ key: string; time: number }>();

  find(key: string): Position | undefined {
    this.trim();
    return this.#positions.get(key);
  }

  add(key: string, position: Position): void {
    this.#positions.set(key, position);
    this.#byAge.append({ key, time: performance.now() });
  }

  trim(): void {
    const horizon = performance.now() - DUPLICATE_WINDOW;
    for (let link = this.#byAge.oldest; link; link = this.#byAge.oldest) {
      if (this.#byAge.size <= MAX_KEYS && link.value.time > horizon) return;
      this.#positions.delete(link.value.key);
      this.#byAge.remove(link);
    }
  }
}
