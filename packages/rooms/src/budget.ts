import { ByteBudget, Queue, type SealaneError } from '@sealane/wire';
import { type Entry, OVERHEAD } from './entry.ts';
import { tooSlow } from './errors.ts';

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

/** The bound on what all holders have together. A load that several hold counts its data once. */
export class Budget extends ByteBudget {
  /** Those that can be made to let go. */
  readonly holders = new Set<Holder>();
  readonly #whenOver: (shed: () => void) => void;
  #isShedding = false;

  /** `whenOver` chooses the moment at which room is made. */
  constructor(limit: number, whenOver: (shed: () => void) => void) {
    super(limit);
    this.#whenOver = whenOver;
  }

  hold(load: Load): void {
    this.bytes += OVERHEAD + (load.holders++ === 0 ? load.size : 0);
    if (!this.isOver || this.#isShedding) return;
    this.#isShedding = true;
    this.#whenOver(() => this.#shedLongest());
  }

  release(load: Load): void {
    this.bytes -= OVERHEAD + (--load.holders === 0 ? load.size : 0);
  }

  #shedLongest(): void {
    const error = tooSlow('maxQueuedBytesInAll');
    const shares = Array.from(this.holders, (holder) => [holder, holder.bytes] as const);
    this.makeRoom(shares, (holder) => holder.overflow(error));
    this.#isShedding = false;
  }
}

/** What an entry counts for against one member's bound. No single one is enough to pass that. */
export function weightOf({ size }: Entry, maxQueuedBytes: number): number {
  return Math.min(size + OVERHEAD, Math.ceil(maxQueuedBytes / 2));
}

/** Entries that wait for one member outside the room's log. */
export class Backlog {
  bytes = 0;
  readonly #entries = new Queue<Entry>();
  readonly #budget: Budget;
  readonly #limit: number;

  constructor(budget: Budget, maxQueuedBytes: number) {
    this.#budget = budget;
    this.#limit = maxQueuedBytes;
  }

  push(entry: Entry): void {
    this.#entries.push(entry);
    this.bytes += weightOf(entry, this.#limit);
    this.#budget.hold(entry);
  }

  shift(): Entry | undefined {
    const entry = this.#entries.shift();
    if (!entry) return undefined;
    this.bytes -= weightOf(entry, this.#limit);
    this.#budget.release(entry);
    return entry;
  }

  clear(): void {
    while (this.shift());
  }
}
