import type { SealaneError } from '@sealane/wire';
import { Budget, type Holder, type Load } from './budget.ts';
import type { Caller } from './caller.ts';
import type { RoomLimits } from './node.ts';

/** Smaller messages are not worth counting, since a caller has few in transit. */
export const LEAST_COUNTED = 4096;

/**
 * Bounds the messages that are in no log: those that have partly come, or partly gone. They cannot
 * be taken back, so whoever has the most of them loses the connection.
 */
export class Transit {
  readonly #budget: Budget;
  readonly #accounts = new WeakMap<Caller, Account>();

  constructor({ maxMessageSize, maxQueuedBytesInAll }: RoomLimits) {
    // One message alone always passes, both ways at once.
    this.#budget = new Budget(Math.max(maxQueuedBytesInAll, 3 * maxMessageSize), (shed) => shed());
  }

  /** Returns what releases it. Callers that hold the same load share its memory. */
  hold(caller: Caller, load: Load): () => void {
    if (load.size < LEAST_COUNTED) return ignore;
    const account = this.#accounts.get(caller) ?? new Account(caller, this.#budget);
    this.#accounts.set(caller, account);
    return account.hold(load);
  }

  /** For bytes that are this caller's alone. */
  holdOwn(caller: Caller, size: number): () => void {
    return this.hold(caller, { size, holders: 0 });
  }
}

class Account implements Holder {
  bytes = 0;
  readonly #caller: Caller;
  readonly #budget: Budget;
  readonly #releases = new Set<() => void>();

  constructor(caller: Caller, budget: Budget) {
    this.#caller = caller;
    this.#budget = budget;
  }

  hold(load: Load): () => void {
    const release = (): void => {
      if (!this.#releases.delete(release)) return;
      this.bytes -= load.size;
      this.#budget.release(load);
      if (this.bytes === 0) this.#budget.holders.delete(this);
    };
    this.#releases.add(release);
    this.bytes += load.size;
    this.#budget.holders.add(this);
    this.#budget.hold(load);
    return release;
  }

  overflow(error: SealaneError): void {
    for (const release of this.#releases) release();
    this.#caller.revoke(error);
  }
}

function ignore(): void {}
