import { outOfResources } from '../errors.ts';
import { BOOKKEEPING_COST, WAITING_BYTES } from './window-account.ts';

const DEFAULT_MAX_BYTES = 32 * 2 ** 20;

/** Room for the records of a handshake, however small the receive window is. */
const STRANGER_ALLOWANCE = 128 * 1024;

/** The messages that have a record half received, and the bound on their memory. */
export class UnfinishedMessages<Message extends { readonly heldBytes: number }> {
  readonly #maxBytes: number;
  readonly #messages = new Map<number, Message>();
  #bytes = 0;

  constructor(maxBytes: number = DEFAULT_MAX_BYTES) {
    this.#maxBytes = maxBytes;
  }

  get heldBytes(): number {
    return this.#bytes + this.#messages.size * WAITING_BYTES;
  }

  /** What a peer that is not yet authenticated pays for with its receive window. */
  get beyondAllowance(): number {
    return Math.max(0, this.#bytes - STRANGER_ALLOWANCE);
  }

  /** The message must not change until it is taken out again. */
  put(messageId: number, message: Message): void {
    this.#messages.set(messageId, message);
    this.#bytes += message.heldBytes + BOOKKEEPING_COST;
    if (this.#bytes > this.#maxBytes) {
      throw outOfResources(`its unfinished records take more than ${this.#maxBytes} bytes`);
    }
  }

  take(messageId: number): Message | undefined {
    const message = this.#messages.get(messageId);
    if (!message) return undefined;
    this.#messages.delete(messageId);
    this.#bytes -= message.heldBytes + BOOKKEEPING_COST;
    return message;
  }
}
