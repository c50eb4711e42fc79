import type { Position, RoomEvent } from '@sealane/rooms';
import type { RoomToken } from '../subjects.ts';
import type { Found, Store } from './store.ts';

/** A stored message, as the server repeats it. */
export interface Arrival {
  readonly position: Position;
  /** The sequence of the room's message before it, or 0 if the stream had none. */
  readonly previous: number;
  readonly payload: Uint8Array;
  readonly id: string | undefined;
}

/** What may wait while the feed reads from the store. The rest is read from there too. */
const MAX_WAITING_BYTES = 2 * 1024 * 1024;

/**
 * One room's stored messages, live, once each and in order. What the server repeats comes at most
 * once, so whatever does not follow on from the last message is read from the store.
 */
export class Feed {
  readonly #room: RoomToken;
  readonly #store: Store;
  readonly #tell: (event: RoomEvent) => void;
  #cursor: Position | undefined;
  /** How far the stream had come when the feed last caught up. */
  #caughtUpTo: Position | undefined;
  /** The last message that was told, unless a gap came after it. */
  #last: Pick<Arrival, 'position' | 'id'> | undefined;
  #steps: Promise<unknown> = Promise.resolve();
  #stepCount = 0;
  #waitingBytes = 0;
  #behind = false;
  #closed = false;

  constructor(room: RoomToken, store: Store, tell: (event: RoomEvent) => void) {
    this.#room = room;
    this.#store = store;
    this.#tell = tell;
  }

  /** Whether only `catchUp` is sure to bring what was missed. */
  get behind(): boolean {
    return this.#behind;
  }

  handle(arrival: Arrival): void {
    const { payload } = arrival;
    if (this.#stepCount === 0 && this.#followsOn(arrival) && !this.#contradicts(arrival)) {
      this.#tellFound(arrival);
    } else if (this.#waitingBytes > MAX_WAITING_BYTES) {
      this.#behind = true;
    } else {
      this.#waitingBytes += payload.length;
      const step = this.#enqueue(() => {
        this.#waitingBytes -= payload.length;
        return this.#deliverInTurn(arrival);
      });
      // It has left the feed marked as behind.
      step.catch(() => {});
    }
  }

  markBehind(): void {
    this.#behind = true;
  }

  /** Tells all that is stored by now, and then calls `done` before any later message is told. */
  async catchUp<Result>(done: (position: Position) => Result): Promise<Result> {
    this.#behind = false;
    const { progress } = this.#store;
    const asked = this.#store.head(this.#room, this.#cursor);
    // Live messages need not wait for the answer, unless there is nothing yet to follow on from.
    if (this.#cursor) await asked.catch(() => {});
    else asked.catch(() => {});
    return this.#enqueue(async () => {
      const head = await asked;
      this.#cursor ??= head;
      // The epoch may have changed since the question, and the feed must not go back to the old one.
      const isOutdated = head.epoch !== this.#cursor.epoch && !this.#store.isCurrent(head.epoch);
      if (isOutdated) this.markBehind();
      else if (!this.#hasPassed(head)) await this.#readTo(head);
      this.#caughtUpTo = progress;
      return done(this.#cursor);
    });
  }

  close(): void {
    this.#closed = true;
  }

  #enqueue<Result>(step: () => Promise<Result>): Promise<Result> {
    this.#stepCount++;
    const result = this.#steps.then(step).finally(() => this.#stepCount--);
    this.#steps = result.catch(() => this.markBehind());
    return result;
  }

  async #deliverInTurn(arrival: Arrival): Promise<void> {
    const { position, previous } = arrival;
    if (this.#contradicts(arrival)) this.#tellFound('gap');
    if (!this.#cursor || this.#hasPassed(position)) return;
    if (!this.#followsOn(arrival) && !(await this.#endsSilence(arrival, this.#cursor))) {
      const sequence = previous > 0 ? previous : position.sequence - 1;
      const last = await this.#readTo({ epoch: position.epoch, sequence });
      // A message can be gone from the store before it is in the ledger.
      const isAccountedFor = last === 'gap' || last?.position.sequence === previous;
      if (previous > 0 && !isAccountedFor) this.#tellFound('gap');
    }
    this.#tellFound(arrival);
  }

  /** Spares most first messages of a room the reading of its ledger. */
  async #endsSilence({ position, previous }: Arrival, cursor: Position): Promise<boolean> {
    if (previous !== 0 || position.epoch !== cursor.epoch) return false;
    const caughtUpTo = this.#caughtUpTo?.epoch === cursor.epoch ? this.#caughtUpTo.sequence : 0;
    return this.#store.reachesBackTo(Math.max(cursor.sequence, caughtUpTo));
  }

  /** Returns the last thing that it told. */
  async #readTo(until: Position): Promise<Found | undefined> {
    let last: Found | undefined;
    for await (last of this.#store.read(this.#room, this.#cursor, until)) {
      if (this.#closed) break;
      this.#tellFound(last);
    }
    this.#cursor = until;
    return last;
  }

  #tellFound(found: Found): void {
    if (found !== 'gap') this.#cursor = found.position;
    this.#last = found === 'gap' ? undefined : { position: found.position, id: found.id };
    this.#tell(this.#store.toEvent(found));
  }

  /**
   * Whether the arrival's chain has no place for the last message. A new leader whose numbers are
   * lower has then stored messages at sequences that the feed had passed.
   */
  #contradicts({ position, previous, id }: Arrival): boolean {
    if (this.#last?.position.epoch !== position.epoch) return false;
    const { sequence } = this.#last.position;
    if (position.sequence === sequence) return id !== this.#last.id;
    return position.sequence > sequence && previous > 0 && previous < sequence;
  }

  #followsOn({ position, previous }: Arrival): boolean {
    const cursor = this.#cursor;
    if (cursor?.epoch !== position.epoch || position.sequence <= cursor.sequence) return false;
    return previous > 0 && previous <= cursor.sequence;
  }

  #hasPassed({ epoch, sequence }: Position): boolean {
    return this.#cursor?.epoch === epoch && sequence <= this.#cursor.sequence;
  }
}
