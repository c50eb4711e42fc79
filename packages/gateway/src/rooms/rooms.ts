import { PROTOCOL } from '@sealane/client/envelope';
import type { Channel } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { WebSocket } from 'ws';
import type { Caller } from '../access/caller.ts';
import type { Member, Position } from '../bus/index.ts';
import { admitMessage, type Content, checkRoomName, checkSubscriber } from './checks.ts';
import type { RoomsContext } from './context.ts';
import { QueueBudget } from './delivery/queue-budget.ts';
import { RoomTable } from './delivery/room-table.ts';
import { Transit } from './delivery/transit.ts';
import { type Following, type FollowOptions, follow } from './follower.ts';
import { newMember } from './membership.ts';
import { Publishing, scopeKey } from './publishing.ts';
import { Sessions } from './sdk/sessions.ts';
import { StockMember } from './stock/stock-member.ts';

/**
 * Every way into the rooms of one node. Each checks rights, size and rate through its `Caller`.
 * The methods that serve never reject, and the others reject with a `SealaneError`.
 */
export class Rooms {
  /** A channel with this `protocol` belongs here whatever its label. */
  static readonly SDK_PROTOCOL = PROTOCOL;

  readonly #context: RoomsContext;
  readonly #sessions: Sessions;

  constructor({ bus, limits, refused }: Pick<RoomsContext, 'bus' | 'limits' | 'refused'>) {
    this.#context = {
      bus,
      limits,
      refused,
      table: new RoomTable(bus, limits.maxQueuedBytes),
      budget: new QueueBudget(limits.maxQueuedBytesInAll),
      transit: new Transit(limits),
      publishing: new Publishing(bus),
    };
    this.#sessions = new Sessions(this.#context);
  }

  /** All the channels of one peer must come with the same `caller`. */
  serveChannel(channel: Channel, caller: Caller, log: FastifyBaseLogger): Promise<void> {
    if (channel.protocol === PROTOCOL) return this.#sessions.serveChannel(channel, caller, log);
    return new StockMember(this.#context, channel, caller, log).serve();
  }

  serveSocket(socket: WebSocket, caller: Caller, log: FastifyBaseLogger): Promise<void> {
    return this.#sessions.serveSocket(socket, caller, log);
  }

  /** The same `key` from the same caller gives the first position, and delivers nothing. */
  async publish(room: string, caller: Caller, content: Content, key?: string): Promise<Position> {
    checkRoomName(this.#context, room);
    admitMessage(this.#context, room, caller, content);
    const message = { sender: newMember(caller), kind: content.kind, data: content.data };
    const scopedKey = key === undefined ? undefined : scopeKey(caller, key);
    return this.#context.publishing.publish(room, message, scopedKey);
  }

  /** The iteration throws when the right is lost, the caller ends or the reader is too slow. */
  follow(room: string, caller: Caller, options: FollowOptions): Promise<Following> {
    return follow(this.#context, room, caller, options);
  }

  async members(room: string, caller: Caller): Promise<Member[]> {
    checkSubscriber(this.#context, room, caller);
    return this.#context.bus.members(room);
  }

  /** Lets the publishes under way finish, and tells SDK clients to connect elsewhere. */
  async drain(): Promise<void> {
    await this.#sessions.drain();
    await this.#context.publishing.settled();
  }
}
