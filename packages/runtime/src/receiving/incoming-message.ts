import { concatBytes, pinningAtMost, Queue, type SealaneError } from '@sealane/wire';
import { DONE, Readers } from '../async/readers.ts';
import type { Demand, Pool } from './receive-window.ts';
import type { WindowShare } from './window-share.ts';

/** A whole message or the next run of one, as both a transport and a channel give it. */
export interface MessagePart {
  readonly messageId: number;
  readonly bytes: Uint8Array;
  readonly first: boolean;
  readonly last: boolean;
  readonly cost: number;
}

/** It may wait long for the rest, so it must not keep much more memory alive than it counts for. */
function compact(part: MessagePart): MessagePart {
  const bytes = pinningAtMost(2 * part.cost, part.bytes);
  return bytes === part.bytes ? part : { ...part, bytes };
}

/** The unread parts of one message. */
export class IncomingMessage<Header> {
  readonly header: Header;
  readonly #share: WindowShare;
  #oldestPart: MessagePart | undefined;
  /** Most messages come in one part, and need no queue. */
  #laterParts: Queue<MessagePart> | undefined;
  #size: number;
  #cost = 0;
  #pool: Pool;
  #end: 'complete' | 'dropped' | SealaneError | undefined;
  #readers: Readers | undefined;
  #demand: Demand | undefined;

  constructor(header: Header, share: WindowShare, first: MessagePart) {
    this.header = header;
    this.#share = share;
    this.#oldestPart = first.last ? first : compact(first);
    this.#size = first.bytes.length;
    this.#pool = first.last ? 'whole' : 'unfinished';
    this.#end = first.last ? 'complete' : undefined;
    this.#count(first.cost);
  }

  /** The bytes that have arrived so far. */
  get size(): number {
    return this.#size;
  }

  append(part: MessagePart): void {
    if (this.#end) return;
    this.#size += part.bytes.length;
    this.#laterParts ??= new Queue();
    this.#laterParts.push(part.last ? part : compact(part));
    this.#count(part.cost);
    if (part.last) this.#finish('complete');
    else this.#readers?.wake();
  }

  /** The rest will not come. A reader gets the error after the parts that did. */
  cutShort(error: SealaneError): void {
    if (!this.#end) this.#finish(error);
  }

  /** Forgets what has arrived, and what will. */
  drop(): void {
    this.#end = 'dropped';
    this.#oldestPart = undefined;
    this.#laterParts = undefined;
    this.#count(-this.#cost);
    this.#readers?.wake();
  }

  takeWhole(): Uint8Array {
    let { bytes } = this.#oldestPart as MessagePart;
    if (this.#laterParts) {
      bytes = concatBytes([bytes, ...Array.from(this.#laterParts, (part) => part.bytes)]);
    }
    this.drop();
    return bytes;
  }

  /** Reads the parts as they come. Leaving early, or an abort, drops the rest. */
  iterate(signal: AbortSignal | undefined): AsyncIterator<Uint8Array> {
    this.#moveTo('streaming');
    this.#readers ??= new Readers(() => {
      const demand = this.#readers?.areWaiting ? 'rest' : undefined;
      this.#demand = this.#share.demand(this.#demand, demand);
    });
    const readers = this.#readers;
    return {
      next: () =>
        readers
          .read(() => this.#takePart(), signal)
          .catch((reason: unknown) => {
            if (signal?.aborted) this.drop();
            throw reason;
          }),
      return: async () => {
        this.drop();
        return DONE;
      },
    };
  }

  #takePart(): IteratorResult<Uint8Array, undefined> | undefined {
    for (let part = this.#shiftPart(); part; part = this.#shiftPart()) {
      this.#count(-part.cost);
      this.#share.window.noteProgress();
      if (part.bytes.length > 0) return { done: false, value: part.bytes };
    }
    if (typeof this.#end === 'object') throw this.#end;
    return this.#end && DONE;
  }

  #shiftPart(): MessagePart | undefined {
    const part = this.#oldestPart ?? this.#laterParts?.shift();
    this.#oldestPart = undefined;
    return part;
  }

  #finish(end: 'complete' | SealaneError): void {
    this.#end = end;
    if (this.#pool === 'unfinished') this.#moveTo('whole');
    this.#readers?.wake();
  }

  #count(change: number): void {
    this.#cost += change;
    this.#share.countUnread(this.#pool, change);
  }

  #moveTo(pool: Pool): void {
    this.#share.countUnread(this.#pool, -this.#cost);
    this.#pool = pool;
    this.#share.countUnread(pool, this.#cost);
  }
}
