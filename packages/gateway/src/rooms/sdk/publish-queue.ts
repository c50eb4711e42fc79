import { MAX_BYTES_IN_FLIGHT, MAX_PUBLISHES_IN_FLIGHT } from '@sealane/envelope';
import type { Position } from '@sealane/rooms';
import { isBusFailure, named } from '@sealane/rooms';
import { SealaneError } from '@sealane/runtime';
import { protocolError } from './errors.ts';

/** With the minute for which a client retries, this stays within the bus's memory of keys. */
const MAX_WAIT = 15_000;

export interface Publish {
  readonly id: number;
  readonly room: string;
  readonly size: number;
  submit(mayRetry: () => boolean): Promise<Position>;
  /** The queue holds its bytes no longer. It may be called twice. */
  release(): void;
}

export interface PublishListener {
  onStored(publish: Publish, position: Position): void;
  onRefused(id: number, error: SealaneError): void;
  /** The bus stays away, so the client should try again elsewhere. */
  onStuck(error: SealaneError): void;
}

/**
 * One client's publishes, stored one at a time. After a refusal the rest wait until the client says
 * that it knows. So nothing is ever stored ahead of a message that the client may send again, even
 * while an old connection and a new one both work through the same messages.
 */
export class PublishQueue {
  readonly #listener: PublishListener;
  readonly #waiting: (Publish & { readonly deadline: number })[] = [];
  #bytes = 0;
  #state: 'idle' | 'storing' | 'held' = 'idle';
  #isClosed = false;
  #stored = Promise.resolve();

  constructor(listener: PublishListener) {
    this.#listener = listener;
  }

  add(publish: Publish): void {
    const isFull =
      this.#waiting.length >= MAX_PUBLISHES_IN_FLIGHT || this.#bytes >= MAX_BYTES_IN_FLIGHT;
    if (this.#isClosed || isFull) publish.release();
    if (this.#isClosed) return;
    if (isFull) throw protocolError('has too many publishes in flight');
    this.#waiting.push({ ...publish, deadline: performance.now() + MAX_WAIT });
    this.#bytes += publish.size;
    if (this.#state === 'idle') this.#stored = this.#storeAll();
  }

  proceed(): void {
    if (this.#state === 'held') this.#stored = this.#storeAll();
  }

  /** Resolves when the publish under way has been answered. The client sends the rest again. */
  close(): Promise<void> {
    this.#isClosed = true;
    for (const { release } of this.#waiting) release();
    return this.#stored;
  }

  async #storeAll(): Promise<void> {
    this.#state = 'storing';
    while (this.#waiting.length > 0 && !this.#isClosed) {
      const [publish] = this.#waiting;
      const { id, size, submit, release, deadline } = publish;
      const outcome = await this.#store(submit, deadline).catch(named);
      this.#waiting.shift();
      this.#bytes -= size;
      release();
      if (!(outcome instanceof Error)) {
        this.#listener.onStored(publish, outcome);
        continue;
      }
      this.#state = 'held';
      if (isBusFailure(outcome)) this.#listener.onStuck(outcome);
      else this.#listener.onRefused(id, outcome);
      return;
    }
    this.#state = 'idle';
  }

  async #store(submit: Publish['submit'], deadline: number): Promise<Position> {
    if (performance.now() > deadline) {
      throw new SealaneError('ERR_BUS_BUSY', 'a publish waited too long: connect again');
    }
    return submit(() => !this.#isClosed && performance.now() <= deadline);
  }
}
