import { type Kind, MAX_BYTES_IN_FLIGHT, MAX_PUBLISHES_IN_FLIGHT } from '@sealane/envelope';
import { errorFrom, SealaneError } from './errors.ts';
import { type Deferred, defer, randomId } from './support.ts';
import type { Answer, Connection } from './transport/connection.ts';

/** The gateway remembers a key for two minutes, so a later retry could double its message. */
const RETRY_TIME = 60_000;
/** What a message counts for beyond its bytes, so that empty ones are bounded too. */
const OVERHEAD = 128;

export interface Content {
  readonly kind: Kind;
  readonly payload: Uint8Array;
}

export interface Sender {
  readonly name: string;
  /** Set while the room is joined. */
  readonly connection: Connection | undefined;
  /** Whether it has a position to recover from. Until then, a cut would lose a message's echo. */
  readonly isAnchored: boolean;
}

interface Entry extends Content {
  readonly room: Sender;
  readonly key: string;
  readonly deadline: number;
  readonly outcome: Deferred<string>;
}

/** Reliable messages from `send` to their acknowledgement, across connections. */
export class Outbox {
  bufferedAmount = 0;
  readonly #limit: number;
  readonly #keyPrefix = randomId();
  /** Each room's messages that this connection has not carried, in order. */
  readonly #waiting = new Map<Sender, Set<Entry>>();
  readonly #unanswered = new Set<Entry>();
  readonly #inFlight = new Set<Entry>();
  #bytesInFlight = 0;
  #count = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  add(room: Sender, content: Content): Promise<string> {
    const { size } = this.#unanswered;
    if (size > 0 && this.bufferedAmount + content.payload.length + size * OVERHEAD > this.#limit) {
      throw new SealaneError('ERR_BUFFER_FULL', 'too much is unacknowledged: await earlier sends');
    }
    const key = this.#keyPrefix + this.#count++;
    const deadline = Date.now() + RETRY_TIME;
    const entry = { ...content, room, key, deadline, outcome: defer<string>() };
    this.#unanswered.add(entry);
    this.bufferedAmount += content.payload.length;
    this.#enqueue(entry);
    this.flush();
    // Derived, so that a failure which the application ignores is reported even after `settled`.
    return entry.outcome.promise.then();
  }

  /** Sends what the window allows, with rooms taking turns, and gives up what is too old. */
  flush(): void {
    for (const [room, entries] of this.#waiting) {
      const [entry] = entries;
      const { connection } = room;
      const isLate = Date.now() > entry.deadline;
      const isFull =
        this.#inFlight.size >= MAX_PUBLISHES_IN_FLIGHT ||
        this.#bytesInFlight >= MAX_BYTES_IN_FLIGHT;
      if (isLate) {
        this.#settle(entry, new SealaneError('ERR_TIMEOUT', 'not acknowledged within a minute'));
      } else if (connection && room.isAnchored && !isFull) {
        this.#transmit(entry, connection);
      } else {
        continue;
      }
      entries.delete(entry);
      this.#waiting.delete(room);
      if (entries.size > 0) this.#waiting.set(room, entries);
    }
  }

  /** The connection has ended, so everything goes again, with the same keys. */
  rewind(): void {
    this.#inFlight.clear();
    this.#bytesInFlight = 0;
    this.#waiting.clear();
    for (const entry of this.#unanswered) this.#enqueue(entry);
  }

  settled(room: Sender): Promise<unknown> {
    return Promise.allSettled(this.#entriesOf(room).map(({ outcome }) => outcome.promise));
  }

  abandon(room: Sender, error: SealaneError): void {
    this.#waiting.delete(room);
    for (const entry of this.#entriesOf(room)) this.#settle(entry, error);
  }

  #entriesOf(room: Sender): Entry[] {
    return [...this.#unanswered].filter((entry) => entry.room === room);
  }

  #enqueue(entry: Entry): void {
    this.#waiting.set(entry.room, (this.#waiting.get(entry.room) ?? new Set()).add(entry));
  }

  #transmit(entry: Entry, connection: Connection): void {
    const { room, kind, key, payload } = entry;
    if (payload.length > connection.maxMessageSize) {
      this.#settle(entry, tooLarge(connection.maxMessageSize));
      return;
    }
    this.#inFlight.add(entry);
    this.#bytesInFlight += payload.length;
    const onAnswer = (answer: Answer): void => {
      this.#inFlight.delete(entry);
      this.#bytesInFlight -= payload.length;
      this.#settle(entry, answer.type === 'ok' ? (answer.position ?? '') : errorFrom(answer));
      // The gateway holds back the rest until it knows that this one will not come again.
      if (answer.type === 'refused') connection.send({ type: 'proceed' });
      this.flush();
    };
    connection.request({ type: 'publish', room: room.name, kind, key }, onAnswer, payload);
  }

  #settle(entry: Entry, result: string | SealaneError): void {
    if (!this.#unanswered.delete(entry)) return;
    this.bufferedAmount -= entry.payload.length;
    if (typeof result === 'string') entry.outcome.resolve(result);
    else entry.outcome.reject(result);
  }
}

export function tooLarge(limit: number): SealaneError {
  return new SealaneError('ERR_MESSAGE_TOO_LARGE', `the limit is ${limit} bytes: use sendFile`);
}
