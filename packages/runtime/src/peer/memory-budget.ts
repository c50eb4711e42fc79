import { ByteBudget } from '@sealane/wire';

export interface Holder {
  readonly heldBytes: number;
  /** Ends it, which frees them. */
  evict(): void;
}

/** A budget for peers, which do not report each change, and are asked what they hold. */
export class MemoryBudget extends ByteBudget {
  readonly #counted = new Map<Holder, number>();

  /** Call it when the holder may have grown. */
  review(holder: Holder): void {
    this.#count(holder);
    if (!this.isOver) return;
    // Some may have shrunk since they were last counted.
    for (const other of this.#counted.keys()) this.#count(other);
    this.makeRoom(this.#counted, (largest) => {
      this.remove(largest);
      largest.evict();
    });
  }

  remove(holder: Holder): void {
    this.bytes -= this.#counted.get(holder) ?? 0;
    this.#counted.delete(holder);
  }

  #count(holder: Holder): void {
    const { heldBytes } = holder;
    const change = heldBytes - (this.#counted.get(holder) ?? 0);
    if (change === 0) return;
    this.bytes += change;
    this.#counted.set(holder, heldBytes);
  }
}
