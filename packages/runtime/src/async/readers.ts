import type { Waiter } from '@sealane/wire';
import { ignore, onAbort } from './promises.ts';

export const NOT_YET = Symbol('not yet');

/** Takes the next value or throws. If there is none yet, it sees that the waiter is woken. */
export type Take<Value> = (waiter: Waiter) => Value | typeof NOT_YET;

export const DONE: IteratorReturnResult<undefined> = Object.freeze({
  done: true,
  value: undefined,
});

interface Reader<Value = unknown> {
  readonly take: Take<Value>;
  /** Tells apart the readers of one iterator. */
  readonly owner: object | undefined;
  resolve(value: Value): void;
  reject(reason: unknown): void;
  stopListening(): void;
}

/**
 * Those who wait to read from one source, served in turn. A value is taken only at the moment that
 * it is handed over, so a reader that aborts or leaves loses nothing.
 */
export class Readers implements Waiter {
  readonly type = 'ready';
  readonly #readers: Reader[] = [];
  readonly #source: { stopWaiting(): void } | undefined;

  /** The source is told when the last reader has left without its value. */
  constructor(source?: { stopWaiting(): void }) {
    this.#source = source;
  }

  read<Value>(take: Take<Value>, signal: AbortSignal | undefined, owner?: object): Promise<Value> {
    if (signal?.aborted) return Promise.reject(signal.reason);
    try {
      const value = this.#readers.length === 0 ? take(this) : NOT_YET;
      return value === NOT_YET ? this.#wait(take, signal, owner) : Promise.resolve(value);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  iterate<Item>(
    take: Take<IteratorResult<Item, undefined>>,
    signal: AbortSignal | undefined,
  ): AsyncIterableIterator<Item> {
    const iterator: AsyncIterableIterator<Item> = {
      next: () => this.read(take, signal, iterator),
      return: () => {
        for (const reader of this.#readers.filter(({ owner }) => owner === iterator)) {
          reader.resolve(DONE);
          this.#remove(reader);
        }
        this.#afterLeaving();
        return Promise.resolve(DONE);
      },
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  /** The source may have more to give, or have ended. */
  wake(): void {
    const readers = this.#readers;
    while (readers.length > 0 && this.#serve(readers[0])) readers.shift()?.stopListening();
  }

  #serve(reader: Reader): boolean {
    try {
      const value = reader.take(this);
      if (value === NOT_YET) return false;
      reader.resolve(value);
    } catch (error) {
      reader.reject(error);
    }
    return true;
  }

  #wait<Value>(
    take: Take<Value>,
    signal: AbortSignal | undefined,
    owner: object | undefined,
  ): Promise<Value> {
    return new Promise((resolve, reject) => {
      const reader: Reader<Value> = { take, owner, resolve, reject, stopListening: ignore };
      this.#readers.push(reader);
      if (!signal) return;
      reader.stopListening = onAbort(signal, (reason) => {
        reject(reason);
        this.#remove(reader);
        this.#afterLeaving();
      });
    });
  }

  #remove(reader: Reader): void {
    reader.stopListening();
    const index = this.#readers.indexOf(reader);
    if (index >= 0) this.#readers.splice(index, 1);
  }

  #afterLeaving(): void {
    if (this.#readers.length === 0) this.#source?.stopWaiting();
    else this.wake();
  }
}
