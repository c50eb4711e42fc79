import type { Bus, Position } from './bus/bus.ts';
import { Entry } from './entry.ts';

/** More than a room keeps by default. A table that is full begins again. */
const MAX_SHARED = 16_384;

/** A room's history as entries. Members who read the same message at one time share one copy. */
export class SharedHistory {
  readonly #room: string;
  readonly #bus: Bus;
  /** By sequence. An entry lasts for as long as some member is waiting for it or being sent it. */
  readonly #entries = new Map<number, WeakRef<Entry>>();
  #readers = 0;

  constructor(room: string, bus: Bus) {
    this.#room = room;
    this.#bus = bus;
  }

  /** What is kept in (after, until], with a gap wherever some may be gone. */
  async *read(after: Position | undefined, until: Position): AsyncGenerator<Entry> {
    this.#readers++;
    try {
      for await (const event of this.#bus.history(this.#room, after, until)) {
        if (event.type === 'gap') yield new Entry(this.#room, event);
        if (event.type !== 'message' || !event.position) continue;
        const { epoch, sequence } = event.position;
        let entry = this.#entries.get(sequence)?.deref();
        if (entry?.position?.epoch !== epoch) {
          entry = new Entry(this.#room, event);
          if (this.#entries.size >= MAX_SHARED) this.#entries.clear();
          this.#entries.set(sequence, new WeakRef(entry));
        }
        yield entry;
      }
    } finally {
      if (--this.#readers === 0) this.#sweep();
    }
  }

  #sweep(): void {
    for (const [sequence, reference] of this.#entries) {
      const entry = reference.deref();
      if (!entry?.holders && !entry?.inTransit.holders) this.#entries.delete(sequence);
    }
  }
}
