import type { SealaneError } from '@sealane/runtime';
import { tooSlow } from '../errors.ts';
import { type Delivery, OVERHEAD } from './delivery.ts';
import type { QueueBudget } from './queue-budget.ts';

interface Waiting {
  readonly delivery: Delivery;
  next?: Waiting;
}

interface Reader {
  resolve(delivery: Delivery): void;
  reject(reason: SealaneError): void;
}

/**
 * A bounded queue with one reader. Events wait here and not in a channel or socket, which would
 * copy them, so members that are behind share the memory of what they lack.
 */
export class Mailbox {
  readonly #limit: number;
  readonly #budget: QueueBudget;
  readonly #onOverflow: (error: SealaneError) => void;
  #first: Waiting | undefined;
  #last: Waiting | undefined;
  #bytes = 0;
  #reader: Reader | undefined;
  #closedBy: SealaneError | undefined;

  /** `onOverflow` is called when the mailbox has been emptied to keep within a bound. */
  constructor(limit: number, budget: QueueBudget, onOverflow: (error: SealaneError) => void) {
    this.#limit = limit;
    this.#budget = budget;
    this.#onOverflow = onOverflow;
  }

  get bytes(): number {
    return this.#bytes;
  }

  put(delivery: Delivery): void {
    if (this.#closedBy) return;
    const cost = this.#costOf(delivery);
    if (this.#reader) {
      this.#reader.resolve(delivery);
      this.#reader = undefined;
    } else if (this.#bytes + cost > this.#limit) {
      this.overflow(tooSlow('maxQueuedBytes'));
    } else {
      const waiting = { delivery };
      if (this.#last) this.#last.next = waiting;
      else this.#first = waiting;
      this.#last = waiting;
      this.#bytes += cost;
      this.#budget.hold(this, delivery);
    }
  }

  /** Rejects with the reason once the mailbox is closed. */
  take(): Promise<Delivery> {
    if (this.#closedBy) return Promise.reject(this.#closedBy);
    if (this.#first) return Promise.resolve(this.#remove(this.#first));
    return new Promise((resolve, reject) => {
      this.#reader = { resolve, reject };
    });
  }

  overflow(error: SealaneError): void {
    if (!this.#first) return;
    this.#empty();
    this.#onOverflow(error);
  }

  close(reason: SealaneError): void {
    this.#closedBy ??= reason;
    this.#empty();
    this.#reader?.reject(reason);
    this.#reader = undefined;
  }

  /** No single message is enough to end a member, however low the bound. */
  #costOf({ size }: Delivery): number {
    return Math.min(size + OVERHEAD, Math.ceil(this.#limit / 2));
  }

  #empty(): void {
    while (this.#first) this.#remove(this.#first);
  }

  #remove({ delivery, next }: Waiting): Delivery {
    this.#first = next;
    if (!next) this.#last = undefined;
    this.#bytes -= this.#costOf(delivery);
    this.#budget.release(this, delivery);
    return delivery;
  }
}
