import type { BusLog, RoomEvent, Subscriber } from './bus.ts';

/** A room's subscribers in this process. All see its events in one order. */
export class Audience {
  readonly #log: BusLog;
  /** Each subscriber, with the number of events told before it came. */
  readonly #seats = new Set<{ subscriber: Subscriber; since: number }>();
  readonly #untold: RoomEvent[] = [];
  #count = 0;

  constructor(log: BusLog) {
    this.#log = log;
  }

  get size(): number {
    return this.#seats.size;
  }

  /** Returns what removes the subscriber, and says whether it was still there. */
  add(subscriber: Subscriber): () => boolean {
    const seat = { subscriber, since: this.#count };
    this.#seats.add(seat);
    return () => this.#seats.delete(seat);
  }

  tell(event: RoomEvent): void {
    let number = this.#count++;
    // An event that a subscriber causes waits until everyone has had the one before it.
    if (this.#untold.push(event) > 1) return;
    for (const next of this.#untold) this.#deliver(next, number++);
    this.#untold.length = 0;
  }

  #deliver(event: RoomEvent, number: number): void {
    for (const { subscriber, since } of this.#seats) {
      try {
        if (number >= since) subscriber(event);
      } catch (error) {
        this.#log.error({ err: error }, 'a subscriber of a room failed');
      }
    }
  }
}
