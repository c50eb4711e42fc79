import { MAX_PIECES_IN_FLIGHT } from '@sealane/envelope';

/**
 * The pieces that the gateway has not yet answered, of all files together. Few are allowed, so
 * that little lies ahead of a message on the way up.
 */
export class PieceWindow {
  readonly #waiting = new Set<() => void>();
  readonly #slots = new Set<object>();

  /** Gives a function that frees the slot, or else calls `retry` when one is free. */
  take(retry: () => void): (() => void) | undefined {
    if (this.#slots.size >= MAX_PIECES_IN_FLIGHT) {
      this.#waiting.add(retry);
      return undefined;
    }
    const free = (): void => {
      this.#slots.delete(free);
      for (const next of [...this.#waiting]) {
        this.#waiting.delete(next);
        next();
        if (this.#slots.size >= MAX_PIECES_IN_FLIGHT) return;
      }
    };
    this.#slots.add(free);
    return free;
  }

  /** The connection has ended, and no answer will come. */
  reset(): void {
    this.#slots.clear();
    this.#waiting.clear();
  }
}
