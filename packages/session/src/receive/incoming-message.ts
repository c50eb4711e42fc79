import {
  concatBytes,
  type DataEvent,
  EMPTY_BYTES,
  pinningAtMost,
  Queue,
  type SealaneError,
  type Waiter,
} from '@sealane/wire';
import type { Host } from '../host.ts';
import type { Inbox } from './inbox.ts';
import type { Pool } from './receive-window.ts';
import { WaitingReader } from './waiting-reader.ts';

/** A whole message or the next run of one, as the transport gives it. */
export interface MessagePart extends DataEvent {
  /** False only for a plain message from before an RFC 6083 handshake. */
  readonly encrypted?: boolean;
}

/** The unread parts of a message that came in several, or that is being read in parts. */
export class IncomingMessage {
  /** Its first part, without the bytes. */
  readonly header: MessagePart;
  /** The bytes that have arrived so far. */
  size = 0;
  readonly #host: Host;
  readonly #inbox: Inbox;
  readonly #parts = new Queue<Pick<MessagePart, 'bytes' | 'cost'>>();
  #cost = 0;
  #pool: Pool = 'unfinished';
  #end: 'complete' | 'dropped' | SealaneError | undefined;
  #reader: WaitingReader | undefined;

  constructor(host: Host, inbox: Inbox, first: MessagePart) {
    this.header = { ...first, bytes: EMPTY_BYTES };
    this.#host = host;
    this.#inbox = inbox;
    this.append(first);
  }

  /** The next run of its bytes, in the manner of an inbox's `read`. Throws if it was cut short. */
  read(waiter: Waiter): Uint8Array | 'wait' | 'end' {
    this.#reader ??= new WaitingReader(this.#host);
    this.#moveTo('streaming');
    const bytes = this.#takeBytes();
    if (!bytes && !this.#end) return this.#reader.wait(waiter, 'rest');
    this.#reader.stop();
    if (!bytes && typeof this.#end === 'object') throw this.#end;
    return bytes ?? 'end';
  }

  /** The reader that was told to wait has gone. */
  stopWaiting(): void {
    this.#reader?.stop();
  }

  /** Forgets what has arrived, and what will. */
  drop(): void {
    this.forget();
    if (this.#reader) this.#reader.notify();
    else this.#host.window.settle();
  }

  /** As `drop`, for its inbox, which settles the window itself once its reader is served. */
  forget(): void {
    this.#end = 'dropped';
    this.#parts.clear();
    this.#count(-this.#cost);
  }

  append({ bytes, cost, last }: MessagePart): void {
    if (this.#end) return;
    this.size += bytes.length;
    // It may wait long for the rest, so it must not keep much more memory alive than it counts for.
    this.#parts.push({ bytes: last ? bytes : pinningAtMost(2 * cost, bytes), cost });
    this.#count(cost);
    if (last) this.#finish('complete');
    else this.#reader?.notify();
  }

  /** The rest will not come. A reader gets the error after the parts that did. */
  cutShort(error: SealaneError): void {
    if (!this.#end) this.#finish(error);
  }

  /** All of a complete message, as one part. */
  join(): MessagePart {
    const bytes = concatBytes(Array.from(this.#parts, (part) => part.bytes));
    return { ...this.header, bytes, last: true, cost: this.#cost };
  }

  #takeBytes(): Uint8Array | undefined {
    for (let part = this.#parts.shift(); part; part = this.#parts.shift()) {
      this.#count(-part.cost);
      this.#host.window.noteProgress();
      if (part.bytes.length > 0) return part.bytes;
    }
    return undefined;
  }

  #finish(end: 'complete' | SealaneError): void {
    this.#end = end;
    if (this.#pool === 'unfinished') this.#moveTo('whole');
    this.#reader?.notify();
  }

  #count(change: number): void {
    this.#cost += change;
    this.#inbox.countUnread(this.#pool, change);
  }

  #moveTo(pool: Pool): void {
    this.#inbox.countUnread(this.#pool, -this.#cost);
    this.#pool = pool;
    this.#inbox.countUnread(pool, this.#cost);
  }
}
