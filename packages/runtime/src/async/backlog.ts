import { Queue, type SealaneError } from '@sealane/wire';
import { DONE, NOT_YET, Readers } from './readers.ts';

/** Peers or channels that wait for the application to accept them. */
export class Backlog<Item> {
  readonly #entries = new Queue<{ readonly item: Item; readonly weight: number }>();
  readonly #readers = new Readers();
  #room: number;
  #end: { readonly error: SealaneError | undefined } | undefined;

  constructor(capacity: number) {
    this.#room = capacity;
  }

  /** False if there is no room. */
  offer(item: Item, weight = 1): boolean {
    if (weight > this.#room) return false;
    this.#room -= weight;
    this.#entries.push({ item, weight });
    this.#readers.wake();
    return true;
  }

  /** What waits can still be taken. Then iterators end, or throw the error. */
  end(error?: SealaneError): void {
    this.#end ??= { error };
    this.#readers.wake();
  }

  iterate(signal?: AbortSignal): AsyncIterableIterator<Item> {
    return this.#readers.iterate(() => this.#take(), signal);
  }

  #take(): IteratorResult<Item, undefined> | typeof NOT_YET {
    const entry = this.#entries.shift();
    if (entry) {
      this.#room += entry.weight;
      return { done: false, value: entry.item };
    }
    if (this.#end?.error) throw this.#end.error;
    return this.#end ? DONE : NOT_YET;
  }
}
