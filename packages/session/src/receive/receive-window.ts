import { LazySet, SealaneError } from '@sealane/wire';
import { Countdown } from '../countdown.ts';
import type { Host } from '../host.ts';

/** How long data may stand still above the limit before it counts as stuck. */
export const STALL_TIMEOUT = 5000;

/** Unread data belongs to a whole message, an unfinished one, or one that is being read in parts. */
export type Pool = 'whole' | 'unfinished' | 'streaming';

/** The cost of unread data in each pool. */
export class Unread {
  whole = 0;
  unfinished = 0;
  streaming = 0;

  /** Spelled out, because `this[pool]` would be a slow look-up for every message. */
  add(pool: Pool, change: number): void {
    if (pool === 'whole') this.whole += change;
    else if (pool === 'unfinished') this.unfinished += change;
    else this.streaming += change;
  }

  subtract({ whole, unfinished, streaming }: Unread): void {
    this.whole -= whole;
    this.unfinished -= unfinished;
    this.streaming -= streaming;
  }
}

/** What a reader waits for: any message, or the rest of one that has begun. */
export type Demand = 'next' | 'rest';

/** Something that is closing, and cannot finish until all that the peer has queued has arrived. */
export interface Closer {
  /** Nobody reads and the limit is reached: from now on it must drop what arrives. */
  giveUpWindow(): void;
}

/**
 * Decides how much of a peer's receive window its unread data holds. As a rule all of it does, so a
 * slow reader slows the sender. But the window is shared, and what the application waits for may be
 * larger than it, or stand behind other data. Then some is kept outside the window, up to a limit:
 *
 * | The application waits for | Kept outside                         |
 * | ------------------------- | ------------------------------------ |
 * | any message               | unfinished messages                  |
 * | the rest of a message     | those, and whole ones                |
 * | a close                   | those, and ones being read in parts  |
 */
export class ReceiveWindow {
  readonly unread = new Unread();
  readonly #host: Pick<Host, 'transport' | 'wake'>;
  /** The most unread data that may be kept outside the window. */
  readonly #limit: number;
  readonly #closers = new LazySet<Closer>();
  readonly #stall = new Countdown(STALL_TIMEOUT);
  #awaitingNext = 0;
  #awaitingRest = 0;
  #held = 0;
  #state: 'limited' | 'overflowed' | 'stopped' = 'limited';

  constructor(host: Pick<Host, 'transport' | 'wake'>, limit: number) {
    this.#host = host;
    this.#limit = limit;
  }

  get deadline(): number {
    return this.#stall.deadline;
  }

  /** Whether all that arrives must be dropped. */
  get hasOverflowed(): boolean {
    return this.#state === 'overflowed';
  }

  /**
   * What to add to the transport's count of held bytes. Data that is kept outside the window is
   * missing from it, and what the application could read inside the window is not the peer's doing.
   */
  get burden(): number {
    const { whole, unfinished, streaming } = this.unread;
    const outside = whole + unfinished + streaming - this.#held;
    return Math.max(unfinished, outside) - this.#held;
  }

  /** Data has arrived. Unless it is counted as unread, the next `settle` releases it. */
  hold(cost: number): void {
    this.#held += cost;
  }

  changeDemand(from: Demand | undefined, to: Demand | undefined): void {
    this.#awaitingNext += Number(to === 'next') - Number(from === 'next');
    this.#awaitingRest += Number(to === 'rest') - Number(from === 'rest');
  }

  /** The application has read something, so it is not stuck. */
  noteProgress(): void {
    if (this.#stall.isRunning) this.#restartStallTimer();
  }

  addCloser(closer: Closer): void {
    this.#closers.add(closer);
  }

  removeCloser(closer: Closer): void {
    this.#closers.delete(closer);
  }

  /** The whole peer is closing. */
  beginClose(): void {
    this.addCloser({
      giveUpWindow: () => {
        this.#state = 'overflowed';
      },
    });
    this.settle();
  }

  /** Releases what need not be held. Call it after any change. */
  settle(): void {
    const { whole, unfinished, streaming } = this.unread;
    const unread = whole + unfinished + streaming;
    const limit = this.hasOverflowed ? unread : this.#limit;
    const toHold = unread - Math.min(this.#inTheWay(), limit);
    if (this.#held > toHold) {
      const cost = this.#held - toHold;
      this.#held = toHold;
      this.#host.transport.release(cost);
      this.#host.wake();
    }
    const isClosing = this.#closers.size > 0;
    const isStalled = isClosing ? unread > limit : this.#awaitingRest > 0 && unfinished > limit;
    // A limit of 0 is for a transport on which no message can stand in another's way.
    if (!isStalled || this.#limit === 0 || this.#state === 'stopped') this.#stall.stop();
    else if (!this.#stall.isRunning) this.#restartStallTimer();
  }

  /** Data has stood still above the limit: a close drops the rest, and otherwise it is a deadlock. */
  handleTimeout(now: number): void {
    if (!this.#stall.expire(now)) return;
    if (this.#closers.size === 0) this.#host.transport.abort(deadlockError(this.#limit), now);
    for (const closer of this.#closers) closer.giveUpWindow();
    this.settle();
  }

  /** The peer has closed. */
  stop(): void {
    this.#state = 'stopped';
    this.#stall.stop();
  }

  /** The unread data that may stand between the application and what it waits for. */
  #inTheWay(): number {
    const { whole, unfinished, streaming } = this.unread;
    if (this.#closers.size > 0) return unfinished + whole + streaming;
    if (this.#awaitingRest > 0) return unfinished + whole;
    return this.#awaitingNext > 0 ? unfinished : 0;
  }

  #restartStallTimer(): void {
    this.#stall.start();
    this.#host.wake();
  }
}

function deadlockError(limit: number): SealaneError {
  return new SealaneError(
    'ERR_REASSEMBLY_LIMIT',
    `unfinished messages took more than ${limit} bytes: raise the maxMessageSize option, or read them side by side with messageStreams()`,
  );
}
