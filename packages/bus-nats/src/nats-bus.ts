import { type JetStreamManager, jetstreamManager } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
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
} from '@sealane/rooms';
import { DUPLICATE_WINDOW, randomName, tooLargeForNats } from '@sealane/rooms';
import { connectToNats } from './connection/connect.ts';
import { Link, type Timing } from './connection/link.ts';
import { checkOptions } from './connection/options.ts';
import { checkSubjects } from './connection/permissions.ts';
import { jetStreamSilent, natsSilent } from './connection/start-errors.ts';
import { Streams } from './connection/streams.ts';
import type { BusOptions, NatsOptions } from './declarations.ts';
import { FollowedRooms } from './followed-rooms.ts';
import { encodeMessage } from './messages/format.ts';
import { Ledger } from './messages/ledger.ts';
import { Publisher } from './messages/publisher.ts';
import { StallFence } from './messages/stall-fence.ts';
import { Store } from './messages/store.ts';
import { Presence } from './presence/presence.ts';
import { Questions } from './questions.ts';
import { roomToken, Subjects } from './subjects.ts';

const DEFAULT_TIMING: Timing = { tick: 1000, request: 3000, patience: 5000 };
const DEFAULT_START_TIMEOUT = 20_000;

/** The part of NATS's max_payload that is left for the sender's name and for headers. */
const ENVELOPE_BYTES = 4096;

const SHORT_KEYS =
  'history.maxAge is under two minutes, and NATS forgets keys as soon: a later retry is stored again';

export async function openNatsBus(
  options: NatsOptions,
  limits: HistoryLimits,
  log: BusLog,
  timing: Timing = DEFAULT_TIMING,
  start: Pick<BusOptions, 'defaulted' | 'startTimeout'> = {},
): Promise<Bus> {
  const { defaulted = [], startTimeout = DEFAULT_START_TIMEOUT } = start;
  const deadline = performance.now() + startTimeout;
  const settings = checkOptions(options);
  const subjects = new Subjects(settings.namespace);
  const nodeId = randomName();
  const identity = { name: `sealane ${nodeId}`, inboxPrefix: subjects.inbox };
  const connecting = connectToNats(settings, identity);
  let bus: NatsBus | undefined;
  try {
    const connection = await before(deadline, connecting, () => natsSilent(settings.servers));
    const manager = await jetstreamManager(connection, {
      timeout: timing.request,
      checkAPI: false,
    });
    const wishes = { limits, defaulted, replicas: settings.replicas };
    const streams = new Streams(manager, subjects, wishes);
    const epoch = await before(deadline, streams.setUp(), jetStreamSilent);
    if (streams.keyLifetime < DUPLICATE_WINDOW) log.warn({}, SHORT_KEYS);
    bus = new NatsBus({ nodeId, connection, manager, subjects, streams, epoch, timing, log });
    // Other nodes that are slow to answer must not use up the time.
    const timeout = Math.max(1, Math.min(timing.request, (deadline - performance.now()) / 2));
    await before(deadline, bus.start(connection, timeout), () => natsSilent(settings.servers));
    return bus;
  } catch (error) {
    void bus?.close();
    // The connection may yet come about, and a frozen server would hold up its closing.
    connecting.then((connection) => connection.close()).catch(() => {});
    throw error;
  }
}

function before<Result>(
  deadline: number,
  work: Promise<Result>,
  late: () => Error,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(late()), deadline - performance.now());
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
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

/** The bus of gateways that share their rooms. See docs/internals/nats-bus.md. */
class NatsBus implements Bus {
  readonly nodeId: string;
  readonly #subjects: Subjects;
  readonly #link: Link;
  readonly #store: Store;
  readonly #fence: StallFence;
  readonly #publisher: Publisher;
  readonly #presence: Presence;
  readonly #rooms: FollowedRooms;
  readonly #questions: Questions;
  readonly #ticker: NodeJS.Timeout;

  constructor(parts: Parts) {
    const { nodeId, manager, subjects, streams, timing, log } = parts;
    const link = new Link({ ...parts, inbox: subjects.inbox, onRecovery: () => this.#recover() });
    const ledger = new Ledger(link, manager, subjects, streams);
    const store = new Store({ ...parts, link, ledger });
    const presence = new Presence(nodeId, link, subjects);
    this.nodeId = nodeId;
    this.#subjects = subjects;
    this.#link = link;
    this.#store = store;
    this.#presence = presence;
    this.#fence = new StallFence(
      () => streams.keyLifetime,
      (duration) =>
        log.warn({ duration }, 'the gateway was frozen: its senders must connect again'),
    );
    this.#publisher = new Publisher(store, ledger, streams, this.#fence);
    this.#rooms = new FollowedRooms({ ...parts, link, store, presence });
    this.#questions = new Questions({ ...parts, self: nodeId, link, nodes: presence.nodes });
    this.#ticker = setInterval(() => this.#tick(), timing.tick).unref();
  }

  async start(connection: NatsConnection, timeout: number): Promise<void> {
    await checkSubjects(this.#link, this.#subjects);
    await this.#presence.nodes.introduce(connection, timeout);
  }

  get ready(): boolean {
    return this.trouble === undefined;
  }

  get trouble(): string | undefined {
    return this.#link.trouble;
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

  async join(room: string, member: Member): Promise<Listing> {
    await this.#link.flush();
    const token = roomToken(room);
    await this.#rooms.checkHeard(token);
    const leave = this.#presence.join(token, member);
    const leaveFence = this.#fence.join(token + member.id);
    // The membership stands even if NATS goes now: the others ask again when it is back.
    await this.#link.flush().catch(() => {});
    return {
      leave: () => {
        leave();
        leaveFence();
      },
    };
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
    this.#fence.close();
    this.#rooms.close();
    this.#presence.nodes.leave();
    await this.#link.close();
  }

  #tick(): void {
    this.#link.tick();
    this.#presence.nodes.tick();
    this.#rooms.tick();
    this.#publisher.tick();
  }

  #recover(): void {
    this.#presence.nodes.recover();
    this.#rooms.recover();
  }
}
