import type { Caller } from '../access/caller.ts';
import type { Bus, Position, RoomMessage } from '../bus/index.ts';

/** One caller's key never hides the message of another. */
export function scopeKey(caller: Caller, key: string): string {
  return JSON.stringify([caller.principal, key]);
}

/** Publishes to the bus, and knows what is under way so that a drain can wait for it. */
export class Publishing {
  readonly #bus: Bus;
  readonly #underWay = new Set<Promise<Position>>();

  constructor(bus: Bus) {
    this.#bus = bus;
  }

  async publish(room: string, message: RoomMessage, scopedKey?: string): Promise<Position> {
    const stored = this.#bus.publish(room, message, scopedKey);
    this.#underWay.add(stored);
    try {
      return await stored;
    } finally {
      this.#underWay.delete(stored);
    }
  }

  async settled(): Promise<void> {
    await Promise.allSettled(this.#underWay);
  }
}
