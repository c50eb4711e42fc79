import type { Bus, RoomMessage, Subscriber, Subscription } from './bus.ts';

/** The bus of a gateway that runs alone. */
export class InProcessBus implements Bus {
  readonly #rooms = new Map<string, Set<Subscriber>>();

  async subscribe(room: string, subscriber: Subscriber): Promise<Subscription> {
    const subscribers = this.#rooms.get(room) ?? new Set();
    this.#rooms.set(room, subscribers.add(subscriber));
    return {
      unsubscribe: () => {
        if (subscribers.delete(subscriber) && subscribers.size === 0) this.#rooms.delete(room);
      },
    };
  }

  async publish(room: string, message: RoomMessage): Promise<void> {
    await Promise.all(Array.from(this.#rooms.get(room) ?? [], (deliver) => deliver(message)));
  }
}
