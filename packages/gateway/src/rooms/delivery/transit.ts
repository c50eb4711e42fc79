import type { SealaneError } from '@sealane/runtime';
import type { Caller } from '../../access/caller.ts';
import type { Limits } from '../../limits.ts';
import { type Holder, type Load, QueueBudget } from './queue-budget.ts';

/** Smaller messages are not worth counting, since a caller has few in transit. */
const LEAST_COUNTED = 4096;
/** One copy of this size is like a send buffer, which any number of healthy members may fill. */
export const MAX_FREE_COPY = 1024 * 1024;

/**
 * Bounds the messages that are in no queue: those that have partly come, or partly gone. They
 * cannot be taken back, so whoever has the most of them loses the connection.
 */
export class Transit {
  readonly #budget: QueueBudget;
  readonly #accounts = new WeakMap<Caller, Account>();

  constructor({ maxMessageSize, maxQueuedBytesInAll }: Limits) {
    // One message alone always passes, both ways at once.
    this.#budget = new QueueBudget(Math.max(maxQueuedBytesInAll, 3 * maxMessageSize));
  }

  /** Returns what releases it. Callers that hold the same load share its memory. */
  hold(caller: Caller, load: Load): () => void {
    return load.size < LEAST_COUNTED ? ignore : this.#accountOf(caller).hold(load);
  }

  /** For bytes that are this caller's alone. */
  holdOwn(caller: Caller, size: number): () => void {
    return this.hold(caller, { size, holders: 0 });
  }

  /** For a channel's copy of what the whole room gets. */
  holdCopy(caller: Caller, size: number): () => void {
    if (size < LEAST_COUNTED) return ignore;
    const account = this.#accountOf(caller);
    const isFree = account.isEmpty && size <= MAX_FREE_COPY;
    return account.hold({ size: isFree ? 0 : size, holders: 0 });
  }

  #accountOf(caller: Caller): Account {
    const account = this.#accounts.get(caller) ?? new Account(caller, this.#budget);
    this.#accounts.set(caller, account);
    return account;
  }
}

class Account implements Holder {
  bytes = 0;
  readonly #caller: Caller;
  readonly #budget: QueueBudget;
  readonly #releases = new Set<() => void>();

  constructor(caller: Caller, budget: QueueBudget) {
    this.#caller = caller;
    this.#budget = budget;
  }

  get isEmpty(): boolean {
    return this.#releases.size === 0;
  }

  hold(load: Load): () => void {
    const release = (): void => {
      if (!this.#releases.delete(release)) return;
      this.bytes -= load.size;
      this.#budget.release(this, load);
    };
    this.#releases.add(release);
    this.bytes += load.size;
    this.#budget.hold(this, load);
    return release;
  }

  overflow(error: SealaneError): void {
    if (this.bytes === 0) return;
    for (const release of this.#releases) release();
    this.#caller.revoke(error);
  }
}

function ignore(): void {}
