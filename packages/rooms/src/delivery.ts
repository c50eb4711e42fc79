import type { Cursor } from './cursor.ts';
import { type Entry, OVERHEAD } from './entry.ts';
import type { Node } from './node.ts';
import { COST, MAX_JOB_COST } from './scheduler.ts';

/**
 * A room may write to this many members a second without delay. Beyond that its passes are spaced,
 * so that each packet or socket write carries several messages. Times are milliseconds.
 */
const WRITES_PER_SECOND = 7000;
const MAX_SPACING = 7;
/** A room that has been quiet may spend this much of that rate at once. */
const BURST_TIME = 50;

/** A message that is not stored. It goes where the log ended when it came. */
interface Offer {
  readonly entry: Entry;
  readonly index: number;
  readonly number: number;
}

interface Pass {
  readonly cursors: Iterator<Cursor>;
  readonly offers: readonly Offer[];
  readonly startedAt: number;
  writes: number;
}

/** Passes over the cursors of one room, whenever there is something new for them. */
export class Delivery {
  offerCount = 0;
  readonly #room: string;
  readonly #node: Node;
  readonly #cursors: ReadonlyMap<string, Cursor>;
  readonly #beforePass: () => void;
  #offers: Offer[] = [];
  #offeredBytes = 0;
  #isRequested = false;
  #pass: Pass | undefined;
  #nextPassAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    room: string,
    node: Node,
    cursors: ReadonlyMap<string, Cursor>,
    beforePass: () => void,
  ) {
    this.#room = room;
    this.#node = node;
    this.#cursors = cursors;
    this.#beforePass = beforePass;
  }

  request(): void {
    if (this.#isRequested) return;
    this.#isRequested = true;
    if (!this.#pass) this.#plan();
  }

  /** It stays out of the log, where it would wait for the slowest member. */
  offer(entry: Entry, index: number): void {
    if (this.#offeredBytes > this.#node.limits.maxQueuedBytes) return;
    this.#offeredBytes += entry.size + OVERHEAD;
    this.#offers.push({ entry, index, number: this.offerCount++ });
    this.request();
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #plan(): void {
    const delay = Math.floor(this.#nextPassAt - performance.now());
    if (delay > 0) this.#timer = setTimeout(this.#schedule, delay);
    else this.#schedule();
  }

  readonly #schedule = (): void => this.#node.scheduler.schedule(this.#room, this.#run);

  readonly #run = (): number => {
    const pass = this.#pass ?? this.#beginPass();
    let cost = 0;
    while (cost < MAX_JOB_COST) {
      const { done, value: cursor } = pass.cursors.next();
      if (done) {
        this.#endPass(pass);
        return cost;
      }
      const visit = this.#visit(cursor, pass.offers);
      if (visit >= COST.write) pass.writes++;
      cost += visit;
    }
    this.#schedule();
    return cost;
  };

  #visit(cursor: Cursor, offers: readonly Offer[]): number {
    let cost = offers.length > 0 ? COST.write : 0;
    for (const { entry, index, number } of offers) {
      if (number >= cursor.firstOffer) cost += cursor.advance(index) + cursor.offer(entry);
    }
    // Messages that are not stored may have come since the pass began, and must keep their place.
    cost += cursor.advance(this.#offers[0]?.index);
    cursor.checkBound();
    return cost;
  }

  #beginPass(): Pass {
    this.#beforePass();
    const cursors = this.#cursors.values();
    this.#pass = { cursors, offers: this.#offers, startedAt: performance.now(), writes: 0 };
    this.#offers = [];
    this.#offeredBytes = 0;
    this.#isRequested = false;
    return this.#pass;
  }

  #endPass({ startedAt, writes }: Pass): void {
    const paidUntil = Math.max(this.#nextPassAt, startedAt - BURST_TIME);
    const cost = (1000 * writes) / WRITES_PER_SECOND;
    this.#nextPassAt = Math.min(paidUntil + cost, startedAt + MAX_SPACING);
    this.#pass = undefined;
    if (this.#isRequested) this.#plan();
  }
}
