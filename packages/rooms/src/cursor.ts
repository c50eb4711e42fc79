import type { SealaneError } from '@sealane/wire';
import { Backlog, type Holder } from './budget.ts';
import type { Position } from './bus/bus.ts';
import { type Entry, OVERHEAD } from './entry.ts';
import { named, tooSlow } from './errors.ts';
import type { Place } from './log.ts';
import { BEHIND_SHARE, type Pace, type Paced, STALL_TIME } from './pacer.ts';
import type { Room } from './room.ts';
import { COST, MAX_JOB_COST } from './scheduler.ts';
import type { Sink } from './sink.ts';

/** How much of the history is fetched for a member before it has to take it. */
const PAGE_BYTES = 32 * 1024;
/** Fetching and encoding a page of short messages. */
const PAGE_COST = 500;
/** The rest of a longer message is sent in later turns. */
const MAX_CHARGED_SIZE = 64 * 1024;

export interface CursorOptions {
  readonly memberId: string;
  readonly sink: Sink;
  /** Whether the member gets its own stored messages. */
  readonly echo: boolean;
  /** The cursor has closed itself. */
  onFailure(error: SealaneError): void;
}

/** How far one member has read one room: first what it has to catch up on, and then the log. */
export class Cursor implements Holder, Paced {
  readonly memberId: string;
  /** The last stored message that the member has had. None up to this one is written again. */
  position: Position | undefined;
  /** Whether it waits for room in its sink. */
  isBlocked = false;
  /** The room's count of messages that are not stored, when this cursor came. */
  readonly firstOffer: number;
  readonly #room: Room;
  readonly #options: CursorOptions;
  readonly #sink: Sink;
  /** What goes ahead of the log: a page of the history, or entries that only this member lacks. */
  readonly #backlog: Backlog;
  #catchUp: AsyncIterator<Entry> | undefined;
  #isFetching = false;
  #place: Place;
  /** The weight of its own messages ahead in the log, which it will skip. */
  #ownWeight = 0;
  /** The sink's count, and when it was first seen to have that value. */
  #bytesSent = Number.NEGATIVE_INFINITY;
  #movedAt = 0;
  #isClosed = false;

  constructor(room: Room, options: CursorOptions) {
    const { budget, limits } = room.node;
    this.memberId = options.memberId;
    this.#room = room;
    this.#options = options;
    this.#sink = options.sink;
    this.#backlog = new Backlog(budget, limits.maxQueuedBytes);
    this.firstOffer = room.delivery.offerCount;
    this.#place = room.add(this);
    budget.holders.add(this);
  }

  /** All that waits for it. */
  get bytes(): number {
    return this.#backlog.bytes + this.#room.log.end.offset - this.#place.offset - this.#ownWeight;
  }

  get foreignOffset(): number {
    return this.#catchUp ? 0 : this.#place.foreignOffset;
  }

  get pace(): Pace {
    if (!this.#isBehind()) return 'keeping-up';
    return this.isBlocked && this.idleTime() >= STALL_TIME ? 'stalled' : 'behind';
  }

  /** How long a blocked member has read nothing, as far as those who asked have seen. */
  idleTime(): number {
    const now = performance.now();
    const { bytesSent } = this.#sink;
    if (bytesSent > this.#bytesSent) {
      this.#bytesSent = bytesSent;
      this.#movedAt = now;
    }
    return now - this.#movedAt;
  }

  /** Has `entries` go first. The log waits meanwhile. */
  catchUp(entries: AsyncIterator<Entry>): void {
    this.#catchUp = entries;
    this.#wake();
  }

  noteOwnEntry(weight: number): void {
    if (!this.#options.echo) this.#ownWeight += weight;
  }

  /** Writes what is due, up to the place with the index `until`. Returns what that cost. */
  advance(until = Number.POSITIVE_INFINITY): number {
    if (this.isBlocked || this.#isClosed) return COST.step;
    try {
      return this.#writeUntil(until);
    } catch (error) {
      this.overflow(named(error));
      return COST.write;
    }
  }

  /** Passes on a message that is not stored. Returns what that cost. */
  offer(entry: Entry): number {
    if (entry.senderId === this.memberId || this.#isClosed) return COST.step;
    const sink = this.#sink;
    try {
      if (sink.offer) sink.offer(entry);
      else if (!this.#catchUp && !entry.isFileStep && !this.#isBehind()) this.#backlog.push(entry);
    } catch (error) {
      this.overflow(named(error));
    }
    return COST.step + Math.min(entry.size, MAX_CHARGED_SIZE) * COST.byte;
  }

  /** Keeps what waits for it within its bound. */
  checkBound(): void {
    if (this.#isClosed) return;
    // While it catches up, its backlog is the history's, and the log must not get ahead of that.
    if (this.#ownWeight > 0 && this.isBlocked && !this.#catchUp) this.#leaveLog();
    if (this.#lag() > this.#room.node.limits.maxQueuedBytes) {
      this.overflow(tooSlow('maxQueuedBytes'));
    }
  }

  overflow(error: SealaneError): void {
    if (this.#isClosed) return;
    this.close();
    this.#options.onFailure(error);
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#backlog.clear();
    this.#catchUp?.return?.().catch(() => {});
    this.#room.node.budget.holders.delete(this);
    this.#room.remove(this, this.#place);
  }

  readonly #wake = (): void => {
    this.#room.node.scheduler.schedule(this.#room.name, () => {
      this.isBlocked = false;
      return this.advance();
    });
  };

  #writeUntil(until: number): number {
    let cost = COST.step;
    let hasWritten = false;
    while (this.#hasNext(until)) {
      if (cost >= MAX_JOB_COST) {
        this.#wake();
        break;
      }
      this.isBlocked = !this.#sink.hasRoom(this.#wake);
      if (this.isBlocked) break;
      if (this.#catchUp && this.#backlog.bytes === 0) {
        void this.#fetchPage(this.#catchUp);
        cost += PAGE_COST;
        break;
      }
      const entry = this.#backlog.shift() ?? this.#takeFromLog();
      cost += COST.step;
      if (!entry) continue;
      this.position = entry.position ?? this.position;
      this.#sink.write(entry);
      cost += Math.min(entry.size, MAX_CHARGED_SIZE) * COST.byte;
      hasWritten = true;
    }
    if (hasWritten) this.#bytesSent = Number.NEGATIVE_INFINITY;
    if ((hasWritten || this.isBlocked) && !this.#isClosed) this.#room.pacer.noteRead(this);
    return hasWritten ? cost + COST.write : cost;
  }

  #hasNext(until: number): boolean {
    if (this.#isClosed || this.#isFetching) return false;
    if (this.#catchUp || this.#backlog.bytes > 0) return true;
    return this.#place.next !== undefined && this.#place.index < until;
  }

  #skips({ senderId }: Entry): boolean {
    return senderId === this.memberId && !this.#options.echo;
  }

  /** Gives undefined for an entry that is not for this member. */
  #takeFromLog(): Entry | undefined {
    const from = this.#place;
    const entry = from.entry as Entry;
    const to = from.next as Place;
    this.#place = to;
    this.#room.log.move(from, to);
    if (this.#skips(entry)) {
      this.#ownWeight -= to.offset - from.offset;
      return undefined;
    }
    // A member may come from a node that is further on than this one.
    return hasHad(this.position, entry.position) ? undefined : entry;
  }

  /**
   * A member that sends without reading would keep its own messages in the log, though nobody needs
   * them. So where it alone holds the log back, it takes what it lacks with it.
   */
  #leaveLog(): void {
    const { log } = this.#room;
    while (this.#ownWeight > 0 && this.#place === log.first && this.#place.cursors === 1) {
      const entry = this.#takeFromLog();
      if (entry) this.#backlog.push(entry);
    }
  }

  async #fetchPage(entries: AsyncIterator<Entry>): Promise<void> {
    this.#isFetching = true;
    try {
      for (let bytes = 0; bytes < PAGE_BYTES && this.#catchUp; ) {
        const { done, value: entry } = await entries.next();
        if (this.#isClosed) return;
        if (done) this.#catchUp = undefined;
        else if (!this.#skips(entry)) this.#backlog.push(entry);
        bytes += done ? 0 : entry.size + OVERHEAD;
      }
    } catch (error) {
      this.overflow(named(error));
    }
    this.#isFetching = false;
    this.#wake();
  }

  /** A page of the history is fetched only when there is room, so it is no sign of being slow. */
  #lag(): number {
    return this.#catchUp ? this.bytes - this.#backlog.bytes : this.bytes;
  }

  #isBehind(): boolean {
    return this.#lag() > this.#room.node.limits.maxQueuedBytes * BEHIND_SHARE;
  }
}

export function hasHad(last: Position | undefined, position: Position | undefined): boolean {
  return (
    !!last && !!position && position.sequence <= last.sequence && position.epoch === last.epoch
  );
}
