import type { HistoryLimits, Position, RoomEvent, RoomMessage } from '../bus.ts';
import { Chain, type Link } from '../chain.ts';
import { randomName } from '../names.ts';
import { NameFilter } from './name-filter.ts';

/** How many rooms with no messages and no subscribers keep their numbering. */
export const MAX_IDLE_ROOMS = 50_000;

/** What a stored message costs beyond its text. */
const OVERHEAD = 256;

interface Stored {
  readonly room: RoomLog;
  readonly message: RoomMessage;
  readonly bytes: number;
  readonly time: number;
}

interface RoomLog {
  readonly key: string;
  readonly epoch: string;
  /** Whether it may have had messages in an earlier epoch. */
  readonly hadPast: boolean;
  last: number;
  /** By sequence: always the newest ones, without holes. */
  readonly kept: Map<number, Link<Stored>>;
  holders: number;
  idle: Link<RoomLog> | undefined;
}

/** Numbers the messages of rooms and keeps the newest. A forgotten room returns in a new epoch. */
export class History {
  readonly #limits: HistoryLimits;
  readonly #rooms = new Map<string, RoomLog>();
  readonly #messages = new Chain<Stored>();
  readonly #idleRooms = new Chain<RoomLog>();
  /** The forgotten rooms that had messages. */
  readonly #forgotten = new NameFilter();
  #bytes = 0;

  constructor(limits: HistoryLimits) {
    this.#limits = limits;
  }

  append(key: string, original: RoomMessage): Position {
    const room = this.#open(key);
    const message = { ...original, data: owned(original.data) };
    const { data, kind, sender } = message;
    const bytes = OVERHEAD + Buffer.byteLength(data) + kind.length + sender.name.length;
    const stored = { room, message, bytes, time: performance.now() };
    room.kept.set(++room.last, this.#messages.append(stored));
    this.#bytes += bytes;
    if (room.kept.size > this.#limits.messagesPerRoom) this.#dropOldestOf(room);
    this.trim();
    return { epoch: room.epoch, sequence: room.last };
  }

  /** Keeps a room's numbering until `release`. */
  hold(key: string): { position: Position; release(): void } {
    const room = this.#open(key);
    room.holders++;
    return {
      position: { epoch: room.epoch, sequence: room.last },
      release: () => {
        room.holders--;
        this.#retireIfIdle(room);
      },
    };
  }

  *read(key: string, after: Position | undefined, until: Position): Generator<RoomEvent> {
    this.trim();
    const room = this.#rooms.get(key);
    if (room?.epoch !== until.epoch) return yield { type: 'gap' };
    const known = after?.epoch === room.epoch && after.sequence <= room.last;
    const lostBeginning = room.hadPast || firstKept(room) > 1;
    if (after ? !known : lostBeginning) yield { type: 'gap' };
    let sequence = known ? after.sequence + 1 : firstKept(room);
    while (sequence <= Math.min(until.sequence, room.last)) {
      const message = room.kept.get(sequence)?.value.message;
      if (message) {
        yield { type: 'message', message, position: { epoch: room.epoch, sequence: sequence++ } };
      } else {
        sequence = firstKept(room);
        yield { type: 'gap' };
      }
    }
  }

  trim(): void {
    const horizon = performance.now() - this.#limits.maxAge;
    for (let link = this.#messages.oldest; link; link = this.#messages.oldest) {
      if (this.#bytes <= this.#limits.bytes && link.value.time > horizon) return;
      this.#dropOldestOf(link.value.room);
    }
  }

  #open(key: string): RoomLog {
    let room = this.#rooms.get(key);
    if (!room) {
      const hadPast = this.#forgotten.mayHave(key);
      room = {
        key,
        epoch: randomName(),
        hadPast,
        last: 0,
        kept: new Map(),
        holders: 0,
        idle: undefined,
      };
      this.#rooms.set(key, room);
    }
    if (room.idle) this.#idleRooms.remove(room.idle);
    room.idle = undefined;
    return room;
  }

  #dropOldestOf(room: RoomLog): void {
    const sequence = firstKept(room);
    const link = room.kept.get(sequence) as Link<Stored>;
    room.kept.delete(sequence);
    this.#messages.remove(link);
    this.#bytes -= link.value.bytes;
    this.#retireIfIdle(room);
  }

  #retireIfIdle(room: RoomLog): void {
    if (room.holders > 0 || room.kept.size > 0) return;
    room.idle = this.#idleRooms.append(room);
    const oldest = this.#idleRooms.oldest;
    if (oldest && this.#idleRooms.size > MAX_IDLE_ROOMS) {
      this.#idleRooms.remove(oldest);
      this.#rooms.delete(oldest.value.key);
      if (oldest.value.last > 0) this.#forgotten.add(oldest.value.key);
    }
  }
}

function firstKept(room: RoomLog): number {
  return room.last - room.kept.size + 1;
}

/** A view would keep its whole buffer alive, which the limit on bytes does not count. */
function owned(data: string | Uint8Array): string | Uint8Array {
  if (typeof data === 'string' || data.byteLength === data.buffer.byteLength) return data;
  return new Uint8Array(data);
}
