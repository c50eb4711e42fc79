import { tooSlow } from '../errors.ts';
import { type Delivery, OVERHEAD } from './delivery.ts';
import type { Mailbox } from './mailbox.ts';

/** Room is made down to this share of the bound, so that the search for it stays rare. */
const LOW_WATER = 0.9;

/** The bound on all mailboxes together. An event that waits in several counts its data once. */
export class QueueBudget {
  readonly #limit: number;
  readonly #occupied = new Set<Mailbox>();
  #bytes = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  hold(mailbox: Mailbox, delivery: Delivery): void {
    this.#occupied.add(mailbox);
    this.#bytes += OVERHEAD + (delivery.holders++ === 0 ? delivery.size : 0);
    if (this.#bytes > this.#limit) this.#shedLongest();
  }

  release(mailbox: Mailbox, delivery: Delivery): void {
    if (mailbox.bytes === 0) this.#occupied.delete(mailbox);
    this.#bytes -= OVERHEAD + (--delivery.holders === 0 ? delivery.size : 0);
  }

  #shedLongest(): void {
    const error = tooSlow('maxQueuedBytesInAll');
    for (const mailbox of [...this.#occupied].sort((one, other) => other.bytes - one.bytes)) {
      if (this.#bytes <= this.#limit * LOW_WATER) return;
      mailbox.overflow(error);
    }
  }
}
