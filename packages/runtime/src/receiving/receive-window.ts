import { LazySet } from '@sealane/wire';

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
}

/** What a reader waits for: any message, or the rest of one that has begun. */
export type Demand = 'next' | 'rest';

export interface ReceiveWindowOptions {
  /** The most unread data that may be kept outside the window. */
  readonly limit: number;
  release(cost: number): void;
  /** Unfinished messages alone are over the limit, and a reader waits for one of them. */
  onDeadlock(): void;
}

/** Something that is closing, and cannot finish until all that the peer has queued has arrived. */
export interface Closer {
  /** Nobody reads and the limit is reached: from now on it must drop what arrives. */
  overflow(): void;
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
  readonly #options: ReceiveWindowOptions;
  readonly #unread = new Unread();
  readonly #demands: Record<Demand, number> = { next: 0, rest: 0 };
  readonly #closers = new LazySet<Closer>();
  #held = 0;
  #state: 'limited' | 'overflowed' | 'stopped' = 'limited';
  #stallTimer: NodeJS.Timeout | undefined;

  constructor(options: ReceiveWindowOptions) {
    this.#options = options;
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
    const { whole, unfinished, streaming } = this.#unread;
    const outside = whole + unfinished + streaming - this.#held;
    return Math.max(unfinished, outside) - this.#held;
  }

  /** Data has arrived. Unless it is counted as unread, the next `settle` releases it. */
  hold(cost: number): void {
    this.#held += cost;
  }

  countUnread(pool: Pool, change: number): void {
    this.#unread.add(pool, change);
  }

  changeDemand(from: Demand | undefined, to: Demand | undefined): void {
    if (from === to) return;
    if (from) this.#demands[from]--;
    if (to) this.#demands[to]++;
  }

  /** The application has read something, so it is not stuck. */
  noteProgress(): void {
    this.#stallTimer?.refresh();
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
      overflow: () => {
        this.#state = 'overflowed';
      },
    });
    this.settle();
  }

  /** Releases what need not be held. Call it after any change. */
  settle(): void {
    if (this.#state === 'stopped') return;
    const { whole, unfinished, streaming } = this.#unread;
    const unread = whole + unfinished + streaming;
    const limit = this.hasOverflowed ? unread : this.#options.limit;
    const toHold = unread - Math.min(this.#inTheWay(), limit);
    if (this.#held > toHold) {
      const cost = this.#held - toHold;
      this.#held = toHold;
      this.#options.release(cost);
    }
    const isClosing = this.#closers.size > 0;
    this.#watchStall(isClosing ? unread > limit : this.#demands.rest > 0 && unfinished > limit);
  }

  /** The peer has closed. */
  stop(): void {
    this.#state = 'stopped';
    this.#watchStall(false);
  }

  /** The unread data that may stand between the application and what it waits for. */
  #inTheWay(): number {
    const { whole, unfinished, streaming } = this.#unread;
    if (this.#closers.size > 0) return unfinished + whole + streaming;
    if (this.#demands.rest > 0) return unfinished + whole;
    return this.#demands.next > 0 ? unfinished : 0;
  }

  #watchStall(isStalled: boolean): void {
    if (isStalled) {
      this.#stallTimer ??= setTimeout(() => this.#giveUp(), STALL_TIMEOUT);
    } else if (this.#stallTimer) {
      clearTimeout(this.#stallTimer);
      this.#stallTimer = undefined;
    }
  }

  #giveUp(): void {
    this.#stallTimer = undefined;
    if (this.#closers.size === 0) this.#options.onDeadlock();
    for (const closer of this.#closers) closer.overflow();
    this.settle();
  }
}
