import { LazySet, Queue, SealaneError, type Waiter } from '@sealane/wire';
import type { Host } from '../host.ts';
import { IncomingMessage, type MessagePart } from './incoming-message.ts';
import { type Closer, type Pool, Unread } from './receive-window.ts';
import { WaitingReader } from './waiting-reader.ts';

/**
 * The unread messages of one channel, or a session's bare ones. Each is read either whole, in the
 * order of completing, or in parts, as soon as it has begun. A read that finds nothing answers
 * `'wait'`, and its waiter is emitted when it is worth trying again.
 */
export class Inbox implements Closer {
  /** These two count what has arrived, read or not. */
  messagesReceived = 0;
  bytesReceived = 0;
  readonly #host: Host;
  readonly #reader: WaitingReader;
  /** Either complete or already too large. One that came in one part is kept as that part. */
  readonly #ready = new Queue<MessagePart | IncomingMessage>();
  /** Not yet given to a reader, and not yet of use to one that reads whole messages. */
  readonly #begun = new LazySet<IncomingMessage>();
  /** Messages of which more is to come, whether or not a reader has them. */
  #arriving: Map<number, IncomingMessage> | undefined;
  /** Its share of the session's unread data. It has none once it has given that up. */
  #unread: Unread | undefined = new Unread();
  #isClosing = false;
  #end: { readonly error: SealaneError | undefined } | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.#reader = new WaitingReader(host);
  }

  /**
   * The next whole message. After the last it answers `'end'`, or throws the error that ended the
   * inbox. For a message over `maxMessageSize` it throws once, and the message is dropped.
   */
  read(waiter: Waiter): MessagePart | 'wait' | 'end' {
    const next = this.#ready.shift();
    if (!next) return this.#waitOrEnd(waiter);
    const { maxMessageSize, window } = this.#host;
    let whole: MessagePart | undefined;
    if (next instanceof IncomingMessage) {
      if (next.size <= maxMessageSize) whole = next.join();
      next.forget();
    } else {
      if (next.bytes.length <= maxMessageSize) whole = next;
      this.countUnread('whole', -next.cost);
    }
    window.noteProgress();
    this.#reader.stop();
    if (!whole) throw tooLargeError(maxMessageSize);
    return whole;
  }

  /** As `read`, but gives a message of any size, as soon as it has begun. */
  readStream(waiter: Waiter): IncomingMessage | 'wait' | 'end' {
    let next = this.#ready.shift() ?? this.#takeBegun();
    if (!next) return this.#waitOrEnd(waiter);
    if (!(next instanceof IncomingMessage)) {
      this.countUnread('whole', -next.cost);
      next = new IncomingMessage(this.#host, this, next);
    }
    this.#reader.stop();
    return next;
  }

  /** The reader that was told to wait has gone. */
  stopWaiting(): void {
    this.#reader.stop();
  }

  /**
   * The application has closed its side, and may never read again. Once nothing more can arrive,
   * what is unread stops holding the window. The peer's close alone must not have that effect, or
   * it could fill our memory by closing one channel after another.
   */
  close(): void {
    this.#isClosing = true;
    if (this.#end) this.giveUpWindow();
    else if (this.#unread) this.#host.window.addCloser(this);
    this.#host.window.settle();
  }

  /** Nothing more will arrive. Readers get what has, and then the end or the error. */
  end(error: SealaneError | undefined): void {
    if (this.#end) return;
    this.#end = { error };
    for (const messageId of this.#arriving?.keys() ?? []) {
      this.#cutShort(messageId, error ?? abandonedError('the sender closed in mid-message'));
    }
    if (this.#isClosing) this.giveUpWindow();
    this.#reader.notify();
  }

  add(part: MessagePart): void {
    const { window } = this.#host;
    this.bytesReceived += part.bytes.length;
    if (part.last) this.messagesReceived++;
    window.hold(part.cost);
    if (!this.#end && (!this.#unread || window.hasOverflowed)) this.end(discardedError());
    if (!this.#end) {
      if (part.first) this.#begin(part);
      else this.#continue(part);
    }
    this.#reader.notify();
  }

  abandon(messageId: number): void {
    if (!this.#arriving?.has(messageId)) return;
    this.#cutShort(messageId, abandonedError('the sender gave this message up'));
    this.#reader.notify();
  }

  /** For its messages. */
  countUnread(pool: Pool, change: number): void {
    if (!this.#unread) return;
    this.#unread.add(pool, change);
    this.#host.window.unread.add(pool, change);
  }

  giveUpWindow(): void {
    if (this.#unread) this.#host.window.unread.subtract(this.#unread);
    this.#unread = undefined;
    this.#host.window.removeCloser(this);
  }

  #begin(part: MessagePart): void {
    if (part.last) {
      this.#ready.push(part);
      this.countUnread('whole', part.cost);
      return;
    }
    const message = new IncomingMessage(this.#host, this, part);
    this.#arriving ??= new Map();
    this.#arriving.set(part.messageId, message);
    if (message.size > this.#host.maxMessageSize) this.#ready.push(message);
    else this.#begun.add(message);
  }

  #continue(part: MessagePart): void {
    const message = this.#arriving?.get(part.messageId);
    if (!message) return;
    message.append(part);
    if (part.last) this.#arriving?.delete(part.messageId);
    const isReady = part.last || message.size > this.#host.maxMessageSize;
    if (isReady && this.#begun.delete(message)) this.#ready.push(message);
  }

  #cutShort(messageId: number, error: SealaneError): void {
    const message = this.#arriving?.get(messageId) as IncomingMessage;
    this.#arriving?.delete(messageId);
    if (this.#begun.delete(message)) message.forget();
    else message.cutShort(error);
  }

  #takeBegun(): IncomingMessage | undefined {
    const [message] = this.#begun;
    this.#begun.delete(message);
    return message;
  }

  #waitOrEnd(waiter: Waiter): 'wait' | 'end' {
    if (!this.#end) return this.#reader.wait(waiter, this.#begun.size > 0 ? 'rest' : 'next');
    this.#reader.stop();
    if (this.#end.error) throw this.#end.error;
    return 'end';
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
