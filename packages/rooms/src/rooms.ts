import { SealaneError } from '@sealane/wire';
import { Budget } from './budget.ts';
import type { Bus, Member, Position, RoomMessage } from './bus/bus.ts';
import type { Caller } from './caller.ts';
import { BUS_ERRORS } from './error-codes.ts';
import { named, notAllowedTo, tooLarge } from './errors.ts';
import { type JoinOptions, Membership, newMember } from './membership.ts';
import type { Node, RoomLimits } from './node.ts';
import { Room } from './room.ts';
import { COST, Scheduler } from './scheduler.ts';
import type { Sink } from './sink.ts';
import { sleep } from './sleep.ts';
import { Transit } from './transit.ts';

/** UTF-8 cannot hold one, so two names that differ in one would meet on the bus. */
const LONE_SURROGATE = /\p{Surrogate}/u;
const RETRY_DELAY = 250;

export type Content = Pick<RoomMessage, 'kind' | 'data'>;

export interface SubmitOptions {
  /** The caller's membership, if it has one. */
  readonly sender?: Member;
  /** False for a message that is neither numbered nor stored. */
  readonly reliable?: boolean;
  /** The same key from the same caller gives the first position, and delivers nothing. */
  readonly key?: string;
  /** The adapter slows this caller to its rate, so no message is refused for that. */
  readonly paced?: boolean;
  /** Asked while the bus is away. Only a message with a key can be tried again without doubling. */
  readonly mayRetry?: () => boolean;
}

/** The rooms of one node. Members come in through `join`, and messages through `submit`. */
export class Rooms implements Node {
  readonly bus: Bus;
  readonly limits: RoomLimits;
  readonly scheduler = new Scheduler();
  readonly budget: Budget;
  readonly transit: Transit;
  /** Those that have members here. The node hears nothing of the others. */
  readonly #rooms = new Map<string, Room>();
  readonly #underWay = new Set<Promise<Position>>();

  constructor(bus: Bus, limits: RoomLimits) {
    this.bus = bus;
    this.limits = limits;
    this.transit = new Transit(limits);
    // Members who are merely waiting for their room's pass get the chance to take what they have.
    this.budget = new Budget(limits.maxQueuedBytesInAll, (shed) =>
      queueMicrotask(() => void this.scheduler.reserve('', COST.membership).then(shed)),
    );
  }

  get maxMessageSize(): number {
    return Math.min(this.limits.maxMessageSize, this.bus.maxMessageSize);
  }

  /** Throws the refusal if the caller may not join. Otherwise the membership must be left. */
  join(name: string, caller: Caller, sink: Sink, options: JoinOptions = {}): Membership {
    this.#checkName(name);
    if (!caller.maySubscribe(name) && !caller.mayPublish(name)) throw notAllowedTo('join');
    const room = this.#rooms.get(name) ?? new Room(name, this);
    this.#rooms.set(name, room);
    return new Membership(room, caller, sink, options, () => {
      if (room.memberIds.size > 0) return;
      this.#rooms.delete(name);
      room.close();
    });
  }

  /**
   * Checks a message's room, right, size, rate and form, and throws a refusal at once. A reliable
   * message gives its position when it is stored.
   */
  submit(
    name: string,
    caller: Caller,
    content: Content,
    options: SubmitOptions & { reliable: false },
  ): undefined;
  submit(
    name: string,
    caller: Caller,
    content: Content,
    options?: SubmitOptions,
  ): Promise<Position>;
  submit(
    name: string,
    caller: Caller,
    { kind, data }: Content,
    options: SubmitOptions = {},
  ): Promise<Position> | undefined {
    const size = Buffer.byteLength(data);
    this.#checkName(name);
    if (!caller.mayPublish(name)) throw notAllowedTo('publish to');
    if (size > this.maxMessageSize) throw tooLarge(size, this.maxMessageSize);
    const refusal = options.paced ? undefined : caller.admitMessage(size);
    if (refusal) throw refusal;
    if (kind === 'json') checkJson(data as string);

    const message = { sender: options.sender ?? newMember(caller), kind, data };
    if (options.reliable === false) return void this.bus.broadcast(name, message);
    const key = options.key === undefined ? undefined : scopeKey(caller, options.key);
    return this.#store(name, message, key, options.mayRetry);
  }

  /** Throws the refusal if the caller may not read the room. */
  checkSubscriber(name: string, caller: Caller): void {
    this.#checkName(name);
    if (!caller.maySubscribe(name)) throw notAllowedTo('subscribe to');
  }

  async members(name: string, caller: Caller): Promise<Member[]> {
    this.checkSubscriber(name, caller);
    return this.bus.members(name);
  }

  /** Resolves when the bus has answered what was submitted. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#underWay);
  }

  async #store(
    name: string,
    message: RoomMessage,
    key: string | undefined,
    mayRetry: SubmitOptions['mayRetry'],
  ): Promise<Position> {
    for (;;) {
      const stored = this.bus.publish(name, message, key);
      this.#underWay.add(stored);
      try {
        return await stored;
      } catch (error) {
        const failure = named(error);
        if (!mayRetry || !isBusFailure(failure) || failure.code === 'ERR_BUS_CLOSED') throw error;
        await sleep(RETRY_DELAY);
        if (!mayRetry()) throw error;
      } finally {
        this.#underWay.delete(stored);
      }
    }
  }

  #checkName(name: string): void {
    const limit = this.limits.maxRoomNameSize;
    if (name === '' || Buffer.byteLength(name) > limit || LONE_SURROGATE.test(name)) {
      const message = `a room's name must be 1 to ${limit} bytes of UTF-8`;
      throw new SealaneError('ERR_ROOM_NAME_INVALID', message);
    }
  }
}

/** One caller's key never hides the message of another. */
export function scopeKey(caller: Caller, key: string): string {
  return JSON.stringify([caller.principal, key]);
}

export function isBusFailure({ code }: SealaneError): boolean {
  return Object.hasOwn(BUS_ERRORS, code);
}

function checkJson(text: string): void {
  try {
    JSON.parse(text);
  } catch {
    throw new SealaneError('ERR_JSON_INVALID', 'the message is not valid JSON: send it as text');
  }
}
