import { ignore, onAbort } from './promises.ts';

/** Takes the next item, gives DONE, throws, or returns undefined if there is nothing yet. */
export type Take<Item> = () => IteratorResult<Item, undefined> | undefined;

export const DONE: IteratorReturnResult<undefined> = Object.freeze({
  done: true,
  value: undefined,
});

interface Waiter<Item = unknown> {
  readonly take: Take<Item>;
  /** Tells apart the waiters of one iterator. */
  readonly owner: object | undefined;
  resolve(result: IteratorResult<Item, undefined>): void;
  reject(reason: unknown): void;
  stopListening(): void;
}

/**
 * Those who wait to read from one source, served in turn. An item is taken only at the moment that
 * it is handed over, so a reader that aborts or leaves loses nothing.
 */
export class Readers {
  readonly #waiters: Waiter[] = [];
  readonly #onChange: () => void;

  /** `onChange` follows whatever may have taken an item or changed `areWaiting`. */
  constructor(onChange: () => void = ignore) {
    this.#onChange = onChange;
  }

  get areWaiting(): boolean {
    return this.#waiters.length > 0;
  }

  read<Item>(
    take: Take<Item>,
    signal: AbortSignal | undefined,
    owner?: object,
  ): Promise<IteratorResult<Item, undefined>> {
    if (signal?.aborted) return Promise.reject(signal.reason);
    const result = (this.areWaiting ? undefined : takeNow(take)) ?? this.#wait(take, signal, owner);
    this.#onChange();
    return result;
  }

  iterate<Item>(take: Take<Item>, signal: AbortSignal | undefined): AsyncIterableIterator<Item> {
    const iterator: AsyncIterableIterator<Item> = {
      next: () => this.read(take, signal, iterator),
      return: () => {
        for (const waiter of this.#waiters.filter(({ owner }) => owner === iterator)) {
          waiter.resolve(DONE);
          this.#dismiss(waiter);
        }
        return Promise.resolve(DONE);
      },
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  /** Call this whenever the source has more to give, or has ended. */
  wake(): void {
    while (this.areWaiting && trySettling(this.#waiters[0])) this.#waiters.shift()?.stopListening();
    this.#onChange();
  }

  #wait<Item>(
    take: Take<Item>,
    signal: AbortSignal | undefined,
    owner: object | undefined,
  ): Promise<IteratorResult<Item, undefined>> {
    return new Promise((resolve, reject) => {
      const waiter: Waiter<Item> = { take, owner, resolve, reject, stopListening: ignore };
      this.#waiters.push(waiter);
      waiter.stopListening = onAbort(signal, (reason) => {
        reject(reason);
        this.#dismiss(waiter);
      });
    });
  }

  #dismiss(waiter: Waiter): void {
    waiter.stopListening();
    const index = this.#waiters.indexOf(waiter);
    if (index >= 0) this.#waiters.splice(index, 1);
    this.wake();
  }
}

function takeNow<Item>(take: Take<Item>): Promise<IteratorResult<Item, undefined>> | undefined {
  try {
    const result = take();
    return result && Promise.resolve(result);
  } catch (error) {
    return Promise.reject(error);
  }
}

function trySettling(waiter: Waiter): boolean {
  try {
    const result = waiter.take();
    if (result === undefined) return false;
    waiter.resolve(result);
  } catch (error) {
    waiter.reject(error);
  }
  return true;
}
