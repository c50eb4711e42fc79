// A session's inboxes, read with promises.
import type { Inbox, IncomingMessage, MessagePart } from '@sealane/session';
import { DONE, NOT_YET, Readers, type Take } from '../async/readers.ts';

/** How the application sees the messages of a channel, or bare ones. */
export interface Presentation<Whole, Header> {
  whole(message: MessagePart): Whole;
  header(message: MessagePart): Header;
}

export class InboxReader<Whole, Header> {
  readonly #inbox: Inbox;
  readonly #present: Presentation<Whole, Header>;
  readonly #readers: Readers;

  constructor(inbox: Inbox, present: Presentation<Whole, Header>) {
    this.#inbox = inbox;
    this.#present = present;
    this.#readers = new Readers(inbox);
  }

  receive(signal: AbortSignal | undefined): Promise<Whole | undefined> {
    return this.#readers.read(this.#takeWhole, signal);
  }

  messages(signal: AbortSignal | undefined): AsyncIterableIterator<Whole> {
    return this.#readers.iterate((waiter) => {
      const value = this.#takeWhole(waiter);
      if (value === NOT_YET) return NOT_YET;
      return value === undefined ? DONE : { done: false, value };
    }, signal);
  }

  streams(
    signal: AbortSignal | undefined,
  ): AsyncIterableIterator<Header & AsyncIterable<Uint8Array>> {
    return this.#readers.iterate((waiter) => {
      const message = this.#inbox.readStream(waiter);
      if (typeof message === 'string') return message === 'wait' ? NOT_YET : DONE;
      const readers = new Readers(message);
      const value = {
        ...this.#present.header(message.header),
        [Symbol.asyncIterator]: () => partsOf(message, readers, signal),
      };
      return { done: false, value };
    }, signal);
  }

  readonly #takeWhole: Take<Whole | undefined> = (waiter) => {
    const message = this.#inbox.read(waiter);
    if (typeof message !== 'string') return this.#present.whole(message);
    return message === 'wait' ? NOT_YET : undefined;
  };
}

/** Reads the parts as they come. Leaving early, or an abort, drops the rest. */
function partsOf(
  message: IncomingMessage,
  readers: Readers,
  signal: AbortSignal | undefined,
): AsyncIterator<Uint8Array> {
  const take: Take<IteratorResult<Uint8Array, undefined>> = (waiter) => {
    const value = message.read(waiter);
    if (typeof value !== 'string') return { done: false, value };
    return value === 'wait' ? NOT_YET : DONE;
  };
  return {
    next: () =>
      readers.read(take, signal).catch((reason: unknown) => {
        if (signal?.aborted) message.drop();
        throw reason;
      }),
    return: async () => {
      message.drop();
      return DONE;
    },
  };
}
