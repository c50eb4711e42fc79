import { type Caller, COST, type Entry, LEAST_COUNTED, OVERHEAD, type Rooms } from '@sealane/rooms';
import { Queue } from '@sealane/wire';

/** A channel, a WebSocket or an HTTP response, as far as a lane needs it. */
export interface Pipe {
  /** It is given no more than this, and one part, before it has drained. */
  readonly highWater: number;
  readonly bufferedAmount: number;
  /** The bytes never change. `entry` is what they are a part of, if anything. */
  write(part: Uint8Array, entry: Entry | undefined): void;
  /** To be called when all that was written has left. */
  onDrain: (() => void) | undefined;
  /** Closes after what was written. */
  close(): void;
}

/** How long a pipe that is to close has to take what waits for it. */
const CLOSE_TIMEOUT = 30_000;

interface Waiting {
  /** The next part, and those after it. */
  part: Uint8Array;
  readonly rest: Iterator<Uint8Array, undefined>;
  readonly entry: Entry | undefined;
  readonly release: (() => void) | undefined;
  readonly isExtra: boolean;
}

/**
 * Feeds one pipe no faster than it drains. Entries wait in their room's log, so what waits here is
 * only the rest of a long message, and the answers and unreliable messages behind it.
 */
export class Lane {
  bytesWritten = 0;
  readonly #pipe: Pipe;
  readonly #rooms: Rooms;
  readonly #caller: Caller;
  readonly #waiting = new Queue<Waiting>();
  #waitingWeight = 0;
  /** The part of that weight which is extra. */
  #extraWeight = 0;
  /** Of what the pipe was given since it last drained. */
  #pipedWeight = 0;
  /** They end the accounts of long messages whose last part is in the pipe. */
  #releases: (() => void)[] | undefined;
  #wakers: Set<() => void> | undefined;
  #closeTimer: NodeJS.Timeout | undefined;
  #state: 'open' | 'closing' | 'closed' = 'open';

  constructor(pipe: Pipe, rooms: Rooms, caller: Caller) {
    this.#pipe = pipe;
    this.#rooms = rooms;
    this.#caller = caller;
    pipe.onDrain = () => this.#handleDrain();
  }

  get bytesSent(): number {
    return this.bytesWritten - this.#pipe.bufferedAmount;
  }

  /** About how much a new message would wait behind. */
  get backlog(): number {
    return this.#pipedWeight + this.#waitingWeight;
  }

  get waitingMessages(): number {
    return this.#waiting.length;
  }

  /** If it has none, it calls `wake` once that may have changed. */
  hasRoom(wake: () => void): boolean {
    if (this.#hasRoom()) return true;
    this.#wakers ??= new Set();
    this.#wakers.add(wake);
    return false;
  }

  /**
   * Takes one message even without room. It has at least one part, and they are read as they can be
   * sent. A message is extra if its writer does not wait for room, and bounds it by `backlog`.
   */
  write(parts: Uint8Array | Iterable<Uint8Array>, entry?: Entry, isExtra = false): void {
    if (this.#state !== 'open') return;
    const isLong = entry !== undefined && entry.size >= LEAST_COUNTED;
    const isWhole = parts instanceof Uint8Array;
    if (isWhole && !isLong && this.#isFree()) {
      this.#put(parts, entry);
      return;
    }
    const rest = (isWhole ? [parts] : parts)[Symbol.iterator]();
    const release = isLong ? this.#hold(entry) : undefined;
    // Holding it may have taken this very caller over the bound, and so closed the lane.
    if (this.#state !== 'open') {
      release?.();
      return;
    }
    this.#waiting.push({ part: rest.next().value, rest, entry, release, isExtra });
    this.#waitingWeight += weightOf(entry);
    if (isExtra) this.#extraWeight += weightOf(entry);
    if (this.#waiting.length === 1) this.#feed();
  }

  /** Closes the pipe after what waits. */
  close(): void {
    if (this.#state !== 'open') return;
    this.#state = 'closing';
    if (this.#waiting.length === 0) this.#pipe.close();
    else this.#closeTimer = setTimeout(() => this.#pipe.close(), CLOSE_TIMEOUT);
  }

  /** Must be called when the pipe has closed. */
  handleClose(): void {
    this.#state = 'closed';
    clearTimeout(this.#closeTimer);
    for (const { release } of this.#waiting) release?.();
    this.#waiting.clear();
    this.#releasePiped();
  }

  #isFree(): boolean {
    return this.#pipedWeight < this.#pipe.highWater && this.#waiting.length === 0;
  }

  /** Extra messages may never stop coming, so the others queue among them and do not wait for their end. */
  #hasRoom(): boolean {
    if (this.#extraWeight === 0) return this.#isFree();
    return this.#waitingWeight - this.#extraWeight < this.#pipe.highWater;
  }

  #hold(entry: Entry): () => void {
    const release = this.#rooms.transit.hold(this.#caller, entry.inTransit);
    // This keeps the entry alive, so that members who read it from the history later share it.
    return () => entry && release();
  }

  #put(part: Uint8Array, entry: Entry | undefined): void {
    this.#pipedWeight += part.length + OVERHEAD;
    this.bytesWritten += part.length;
    this.#pipe.write(part, entry);
  }

  /** Returns what that cost. */
  readonly #feed = (): number => {
    const before = this.#pipedWeight;
    while (this.#waiting.length > 0 && this.#pipedWeight < this.#pipe.highWater) {
      const message = this.#waiting.at(0) as Waiting;
      this.#put(message.part, message.entry);
      const next = message.rest.next().value;
      if (next) message.part = next;
      else this.#finish(message);
    }
    if (this.#wakers && this.#hasRoom()) this.#wakeInTurn(this.#wakers);
    return COST.write + (this.#pipedWeight - before) * COST.byte;
  };

  #finish({ entry, release, isExtra }: Waiting): void {
    this.#waiting.shift();
    this.#waitingWeight -= weightOf(entry);
    if (isExtra) this.#extraWeight -= weightOf(entry);
    if (release) this.#releases = [...(this.#releases ?? []), release];
    if (this.#waiting.length === 0 && this.#state === 'closing') this.#pipe.close();
  }

  #handleDrain(): void {
    this.#pipedWeight = 0;
    this.#releasePiped();
    const next = this.#waiting.at(0);
    if (next) this.#rooms.scheduler.schedule(next.entry?.room ?? '', this.#feed);
    else if (this.#wakers) this.#wakeInTurn(this.#wakers);
  }

  #releasePiped(): void {
    if (!this.#releases) return;
    for (const release of this.#releases) release();
    this.#releases = undefined;
  }

  /** Whoever comes first may fill the pipe, so each time another room does. */
  #wakeInTurn(wakers: Set<() => void>): void {
    const [first, ...others] = wakers;
    this.#wakers = undefined;
    for (const wake of others) wake();
    first?.();
  }
}

function weightOf(entry: Entry | undefined): number {
  return (entry?.size ?? 0) + OVERHEAD;
}
