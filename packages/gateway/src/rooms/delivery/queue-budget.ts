import type { SealaneError } from '@sealane/runtime';
import { tooSlow } from '../errors.ts';
import { OVERHEAD } from './delivery.ts';

/** Room is made down to this share of the bound, so that the search for it stays rare. */
const LOW_WATER = 0.9;

export interface Load {
  readonly size: number;
  /** Kept by the budget. */
  holders: number;
}

export interface Holder {
  readonly bytes: number;
  /** Releases all that it holds. */
  overflow(error: SealaneError): void;
}

/** The bound on all holders together. A load that several hold counts its data once. */
export class QueueBudget {
  readonly #limit: number;
  readonly #occupied = new Set<Holder>();
  #bytes = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  hold(holder: Holder, load: Load): void {
    this.#occupied.add(holder);
    this.#bytes += OVERHEAD + (load.holders++ === 0 ? load.size : 0);
    if (this.#bytes > this.#limit) this.#shedLongest();
  }

  release(holder: Holder, load: Load): void {
    if (holder.bytes === 0) this.#occupied.delete(holder);
    this.#bytes -= OVERHEAD + (--load.holders === 0 ? load.size : 0);
  }

  #shedLongest(): void {
    const error = tooSlow('maxQueuedBytesInAll');
    for (const holder of [...this.#occupied].sort((one, other) => other.bytes - one.bytes)) {
      if (this.#bytes <= this.#limit * LOW_WATER) return;
      holder.overflow(error);
    }
  }
}
