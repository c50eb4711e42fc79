import { type Budget, weightOf } from './budget.ts';
import type { Entry } from './entry.ts';

/** A place in a log: before an entry, or at the end. */
export interface Place {
  readonly index: number;
  /** The weight of all that came before it. */
  readonly offset: number;
  /** The part of that weight whose senders are not members on this node. */
  readonly foreignOffset: number;
  /** Both are undefined at the end. */
  entry: Entry | undefined;
  next: Place | undefined;
  cursors: number;
}

/** A room's entries, from the hindmost cursor on. What every cursor has passed is dropped. */
export class Log {
  first: Place = placeAt(0, 0, 0);
  end: Place = this.first;
  readonly #budget: Budget;
  readonly #maxQueuedBytes: number;

  constructor(budget: Budget, maxQueuedBytes: number) {
    this.#budget = budget;
    this.#maxQueuedBytes = maxQueuedBytes;
  }

  /** Returns its weight. */
  append(entry: Entry, isForeign: boolean): number {
    const { end } = this;
    const weight = weightOf(entry, this.#maxQueuedBytes);
    end.entry = entry;
    end.next = placeAt(
      end.index + 1,
      end.offset + weight,
      end.foreignOffset + (isForeign ? weight : 0),
    );
    this.end = end.next;
    this.#budget.hold(entry);
    this.#trim();
    return weight;
  }

  /** Puts a new cursor at the end. */
  enter(): Place {
    this.end.cursors++;
    return this.end;
  }

  /** Moves a cursor on. Without `to`, the cursor has gone. */
  move(from: Place, to: Place | undefined): void {
    from.cursors--;
    if (to) to.cursors++;
    this.#trim();
  }

  #trim(): void {
    for (let { first } = this; first.next && first.cursors === 0; first = this.first) {
      this.#budget.release(first.entry as Entry);
      this.first = first.next;
      // Whoever still has this place must not keep the rest of the log alive through it.
      first.entry = first.next = undefined;
    }
  }
}

function placeAt(index: number, offset: number, foreignOffset: number): Place {
  return { index, offset, foreignOffset, entry: undefined, next: undefined, cursors: 0 };
}
