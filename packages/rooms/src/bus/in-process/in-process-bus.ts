import { Audience } from '../audience.ts';
import type {
  Answerer,
  Bus,
  BusLog,
  HistoryLimits,
  Json,
  Listing,
  Member,
  Position,
  RoomEvent,
  RoomMessage,
  Subscriber,
  Subscription,
} from '../bus.ts';
import { busClosed, nodeFailed } from '../errors.ts';
import { digest, randomName } from '../names.ts';
import { History } from './history.ts';
import { RecentKeys } from './recent-keys.ts';

const SWEEP_INTERVAL = 5000;

/** The bus of a gateway that runs alone. */
export class InProcessBus implements Bus {
  readonly nodeId = randomName();
  readonly maxMessageSize = Number.POSITIVE_INFINITY;
  readonly #log: BusLog;
  readonly #history: History;
  readonly #keys = new RecentKeys();
  readonly #audiences = new Map<string, Audience>();
  readonly #members = new Map<string, Set<Member>>();
  readonly #sweeper: NodeJS.Timeout;
  #answerer: Answerer | undefined;
  #closed = false;

  constructor(limits: HistoryLimits, log: BusLog) {
    this.#log = log;
    this.#history = new History(limits);
    this.#sweeper = setInterval(() => {
      this.#history.trim();
      this.#keys.trim();
    }, SWEEP_INTERVAL).unref();
  }

  get ready(): boolean {
    return !this.#closed;
  }

  async publish(room: string, message: RoomMessage, key?: string): Promise<Position> {
    this.#checkOpen();
    const scopedKey = key === undefined ? undefined : bounded(`${room.length}:${room}${key}`);
    const first = scopedKey && this.#keys.find(scopedKey);
    if (first) return first;
    const position = this.#history.append(bounded(room), message);
    if (scopedKey) this.#keys.add(scopedKey, message.sender.id, position);
    this.#audiences.get(room)?.tell({ type: 'message', message, position });
    return position;
  }

  broadcast(room: string, message: RoomMessage): void {
    this.#audiences.get(room)?.tell({ type: 'message', message, position: undefined });
  }

  async subscribe(room: string, subscriber: Subscriber): Promise<Subscription> {
    this.#checkOpen();
    const audience = this.#audiences.get(room) ?? new Audience(this.#log);
    this.#audiences.set(room, audience);
    const remove = audience.add(subscriber);
    const { position, release } = this.#history.hold(bounded(room));
    return {
      position,
      unsubscribe: () => {
        if (!remove()) return;
        release();
        if (audience.size === 0) this.#audiences.delete(room);
      },
    };
  }

  async *history(
    room: string,
    after: Position | undefined,
    until: Position,
  ): AsyncIterable<RoomEvent> {
    this.#checkOpen();
    yield* this.#history.read(bounded(room), after, until);
  }

  async join(room: string, member: Member): Promise<Listing> {
    this.#checkOpen();
    const members = this.#members.get(room) ?? new Set();
    this.#members.set(room, members.add(member));
    this.#audiences.get(room)?.tell({ type: 'joined', member });
    return {
      leave: () => {
        if (!members.delete(member)) return;
        if (members.size === 0) this.#members.delete(room);
        this.#audiences.get(room)?.tell({ type: 'left', member });
      },
    };
  }

  async members(room: string): Promise<Member[]> {
    this.#checkOpen();
    return [...(this.#members.get(room) ?? [])];
  }

  async ask(nodeId: string, request: Json): Promise<Json | undefined> {
    this.#checkOpen();
    if (nodeId !== this.nodeId) return undefined;
    try {
      return await this.#answerer?.(request);
    } catch (error) {
      this.#log.error({ err: error }, 'could not answer a request');
      throw nodeFailed(error);
    }
  }

  answer(handler: Answerer): void {
    this.#answerer = handler;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#audiences.clear();
    clearInterval(this.#sweeper);
  }

  #checkOpen(): void {
    if (this.#closed) throw busClosed();
  }
}

/** Tables that outlive a room's members must not hold names of any length. */
function bounded(name: string): string {
  return name.length <= 128 ? `=${name}` : `#${digest(name)}`;
}
