import type { Bus } from '../../bus/index.ts';
import { LocalRoom } from './local-room.ts';

/** The rooms in which this node has members. It hears nothing of the others. */
export class RoomTable {
  readonly #bus: Bus;
  readonly #maxQueuedBytes: number;
  readonly #rooms = new Map<string, LocalRoom>();

  constructor(bus: Bus, maxQueuedBytes: number) {
    this.#bus = bus;
    this.#maxQueuedBytes = maxQueuedBytes;
  }

  enter(name: string, memberId: string): LocalRoom {
    const room = this.#rooms.get(name) ?? new LocalRoom(name, this.#bus, this.#maxQueuedBytes);
    this.#rooms.set(name, room);
    room.memberIds.add(memberId);
    return room;
  }

  leave(room: LocalRoom, memberId: string): void {
    if (!room.memberIds.delete(memberId) || room.memberIds.size > 0) return;
    this.#rooms.delete(room.name);
    room.close();
  }
}
