import { LazySet, Queue, SealaneError } from '@sealane/wire';
import { DONE, Readers, type Take } from '../async/readers.ts';
import { IncomingMessage, type MessagePart } from './incoming-message.ts';
import type { Demand, ReceiveWindow } from './receive-window.ts';
import { WindowShare } from './window-share.ts';

/**
 * The unread messages of one channel, or a peer's bare ones. Each is read either whole, in the
 * order of completing, or in parts, as soon as it has begun.
 */
export class Inbox<Header extends object, Whole> {
  readonly #share: WindowShare;
  readonly #maxMessageSize: number;
  readonly #present: (header: Header, bytes: Uint8Array) => Whole;
  readonly #readers = new Readers(() => this.#reportDemand());
  /** Messages of which more is to come, whether or not a reader has them. */
  readonly #arriving = new Map<number, IncomingMessage<Header>>();
  /** Not yet given to a reader, and not yet of use to one that reads whole messages. */
  readonly #begun = new LazySet<IncomingMessage<Header>>();
  /** Not yet given to a reader, and either complete or already too large. */
  readonly #ready = new Queue<IncomingMessage<Header>>();
  #demand: Demand | undefined;
  #end: { readonly error: SealaneError | undefined } | undefined;

  constructor(
    window: ReceiveWindow,
    maxMessageSize: number,
    present: (header: Header, bytes: Uint8Array) => Whole,
  ) {
    this.#share = new WindowShare(window);
    this.#maxMessageSize = maxMessageSize;
    this.#present = present;
  }

  add(part: MessagePart, header: Header): void {
    this.#share.window.hold(part.cost);
    if (!this.#end && !this.#share.hasRoom) this.end(discardedError());
    if (!this.#end) {
      if (part.first) this.#begin(part, header);
      else this.#continue(part);
    }
    this.#readers.wake();
  }

  abandon(messageId: number): void {
    this.#cutShort(messageId, abandonedError('the sender gave this message up'));
    this.#readers.wake();
  }

  /** Readers get what has arrived, and then the end or the error. */
  end(error: SealaneError | undefined): void {
    if (this.#end) return;
    this.#end = { error };
    for (const messageId of this.#arriving.keys()) {
      this.#cutShort(messageId, error ?? abandonedError('the sender closed in mid-message'));
    }
    this.#share.end();
    this.#readers.wake();
  }

  /** The application has closed its side. */
  close(): void {
    this.#share.close();
  }

  read(signal: AbortSignal | undefined): Promise<IteratorResult<Whole, undefined>> {
    return this.#readers.read(this.#takeWhole, signal);
  }

  messages(signal: AbortSignal | undefined): AsyncIterableIterator<Whole> {
    return this.#readers.iterate(this.#takeWhole, signal);
  }

  streams(
    signal: AbortSignal | undefined,
  ): AsyncIterableIterator<Header & AsyncIterable<Uint8Array>> {
    return this.#readers.iterate(() => {
      const message = this.#ready.shift() ?? this.#takeBegun();
      if (!message) return this.#takeEnd();
      const value = { ...message.header, [Symbol.asyncIterator]: () => message.iterate(signal) };
      return { done: false, value };
    }, signal);
  }

  #begin(part: MessagePart, header: Header): void {
    const message = new IncomingMessage(header, this.#share, part);
    if (!part.last) this.#arriving.set(part.messageId, message);
    if (part.last || message.size > this.#maxMessageSize) this.#ready.push(message);
    else this.#begun.add(message);
  }

  #continue(part: MessagePart): void {
    const message = this.#arriving.get(part.messageId);
    if (!message) return;
    message.append(part);
    if (part.last) this.#arriving.delete(part.messageId);
    const isReady = part.last || message.size > this.#maxMessageSize;
    if (isReady && this.#begun.delete(message)) this.#ready.push(message);
  }

  #cutShort(messageId: number, error: SealaneError): void {
    const message = this.#arriving.get(messageId);
    if (!message) return;
    this.#arriving.delete(messageId);
    if (this.#begun.delete(message)) message.drop();
    else message.cutShort(error);
  }

  readonly #takeWhole: Take<Whole> = () => {
    const message = this.#ready.shift();
    if (!message) return this.#takeEnd();
    this.#share.window.noteProgress();
    if (message.size > this.#maxMessageSize) {
      message.drop();
      throw tooLargeError(this.#maxMessageSize);
    }
    return { done: false, value: this.#present(message.header, message.takeWhole()) };
  };

  #takeBegun(): IncomingMessage<Header> | undefined {
    const [message] = this.#begun;
    this.#begun.delete(message);
    return message;
  }

  #takeEnd(): IteratorReturnResult<undefined> | undefined {
    if (this.#end?.error) throw this.#end.error;
    return this.#end && DONE;
  }

  #reportDemand(): void {
    const wanted = this.#begun.size > 0 ? 'rest' : 'next';
    this.#demand = this.#share.demand(this.#demand, this.#readers.areWaiting ? wanted : undefined);
  }
}

function abandonedError(message: string): SealaneError {
  return new SealaneError('ERR_MESSAGE_ABANDONED', message);
}

function tooLargeError(limit: number): SealaneError {
  return new SealaneError(
    'ERR_MESSAGE_TOO_LARGE',
    `a message of more than ${limit} bytes was dropped: raise the maxMessageSize option, or read with messageStreams()`,
  );
}

function discardedError(): SealaneError {
  return new SealaneError(
    'ERR_MESSAGES_DISCARDED',
    'further messages were dropped so that close() could finish: go on reading while closing',
  );
}
