import { type JetStreamManager, jetstreamManager } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import type { HistoryLimits } from '../../limits.ts';
import type {
  Answerer,
  Bus,
  BusLog,
  Json,
  Member,
  Membership,
  NatsOptions,
  Position,
  RoomEvent,
  RoomMessage,
  Subscriber,
  Subscription,
} from '../bus.ts';
import { tooLargeForNats } from '../errors.ts';
import { randomName } from '../names.ts';
import { connectToNats } from './connection/connect.ts';
import { Link, type Timing } from './connection/link.ts';
import { checkOptions } from './connection/options.ts';
import { Streams } from './connection/streams.ts';
import { FollowedRooms } from './followed-rooms.ts';
import { encodeMessage } from './messages/format.ts';
import { Ledger } from './messages/ledger.ts';
import { Publisher } from './messages/publisher.ts';
import { Store } from './messages/store.ts';
import { Presence } from './presence/presence.ts';
import { Questions } from './questions.ts';
import { roomToken, Subjects } from './subjects.ts';

const DEFAULT_TIMING: Timing = { tick: 1000, request: 3000, patience: 5000 };

/** The part of NATS's max_payload that is left for the sender's name and for headers. */
const ENVELOPE_BYTES = 4096;

export async function openNatsBus(
  options: NatsOptions,
  limits: HistoryLimits,
  log: BusLog,
  timing: Timing = DEFAULT_TIMING,
): Promise<Bus> {
  const settings = checkOptions(options);
  const subjects = new Subjects(settings.namespace);
  const nodeId = randomName();
  const identity = { name: `sealane ${nodeId}`, inboxPrefix: subjects.inbox };
  const connection = await connectToNats(settings, identity);
  try {
    const manager = await jetstreamManager(connection, {
      timeout: timing.request,
      checkAPI: false,
    });
    const streams = new Streams(manager, subjects, limits, settings.replicas);
    const epoch = await streams.setUp();
    const bus = new NatsBus({ nodeId, connection, manager, subjects, streams, epoch, timing, log });
    await bus.introduced;
    return bus;
  } catch (error) {
    await connection.close();
    throw error;
  }
}

interface Parts {
  readonly nodeId: string;
  readonly connection: NatsConnection;
  readonly manager: JetStreamManager;
  readonly subjects: Subjects;
  readonly streams: Streams;
  readonly epoch: string;
  readonly timing: Timing;
  readonly log: BusLog;
}

/** The bus of gateways that share their rooms. See docs/guide/nats.md. */
class NatsBus implements Bus {
  readonly nodeId: string;
  readonly introduced: Promise<void>;
  readonly #subjects: Subjects;
  readonly #link: Link;
  readonly #store: Store;
  readonly #publisher: Publisher;
  readonly #presence: Presence;
  readonly #rooms: FollowedRooms;
  readonly #questions: Questions;
  readonly #ticker: NodeJS.Timeout;

  constructor(parts: Parts) {
    const { nodeId, connection, manager, subjects, streams, timing } = parts;
    const link = new Link({ ...parts, inbox: subjects.inbox, onRecovery: () => this.#recover() });
    const ledger = new Ledger(link, manager, subjects);
    const store = new Store({ ...parts, link, ledger });
    const presence = new Presence(nodeId, link, subjects);
    this.nodeId = nodeId;
    this.#subjects = subjects;
    this.#link = link;
    this.#store = store;
    this.#presence = presence;
    this.#publisher = new Publisher(store, ledger, streams);
    this.#rooms = new FollowedRooms({ ...parts, link, store, presence });
    this.#questions = new Questions({ ...parts, self: nodeId, link, nodes: presence.nodes });
    this.#ticker = setInterval(() => this.#tick(), timing.tick).unref();
    this.introduced = presence.nodes.introduce(connection, timing.request);
  }

  get ready(): boolean {
    return this.#link.epoch !== undefined;
  }

  get maxMessageSize(): number {
    const { maxPayload } = this.#link;
    return maxPayload - Math.min(ENVELOPE_BYTES, maxPayload >> 1);
  }

  async publish(room: string, message: RoomMessage, key?: string): Promise<Position> {
    this.#link.checkOpen();
    const size = Buffer.byteLength(message.data);
    if (size > this.maxMessageSize) throw tooLargeForNats(size, this.maxMessageSize);
    return this.#publisher.publish(roomToken(room), message, key);
  }

  broadcast(room: string, message: RoomMessage): void {
    if (Buffer.byteLength(message.data) > this.maxMessageSize) return;
    const token = roomToken(room);
    this.#link.sendOrShed(this.#subjects.broadcast(token), encodeMessage(message));
    this.#rooms.tell(token, { type: 'message', message, position: undefined });
  }

  subscribe(room: string, subscriber: Subscriber): Promise<Subscription> {
    return this.#rooms.subscribe(roomToken(room), subscriber);
  }

  async *history(
    room: string,
    after: Position | undefined,
    until: Position,
  ): AsyncIterable<RoomEvent> {
    for await (const found of this.#store.read(roomToken(room), after, until)) {
      yield this.#store.toEvent(found);
    }
  }

  async join(room: string, member: Member): Promise<Membership> {
    await this.#link.flush();
    const leave = this.#presence.join(roomToken(room), member);
    // The membership stands even if NATS goes now: the others ask again when it is back.
    await this.#link.flush().catch(() => {});
    return { leave };
  }

  members(room: string): Promise<Member[]> {
    return this.#presence.members(roomToken(room));
  }

  ask(nodeId: string, request: Json): Promise<Json | undefined> {
    return this.#questions.ask(nodeId, request);
  }

  answer(handler: Answerer): void {
    this.#questions.handler = handler;
  }

  async close(): Promise<void> {
    clearInterval(this.#ticker);
    this.#rooms.close();
    this.#presence.nodes.leave();
    await this.#link.close();
  }

  #tick(): void {
    void this.#link.check();
    this.#presence.nodes.tick();
    this.#rooms.tick();
    this.#publisher.tick();
  }

  #recover(): void {
    this.#presence.nodes.recover();
    this.#rooms.recover();
  }
}
