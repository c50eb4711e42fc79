import { PROTOCOL } from '@sealane/envelope';
import type { Bus } from '@sealane/rooms';
import { type Caller, Rooms } from '@sealane/rooms';
import type { Channel } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { Limits, Refused } from '../limits.ts';
import { Sessions } from './sdk/sessions.ts';
import { StockMember } from './stock/stock-member.ts';

/** What every adapter between a connection and the rooms needs. */
export interface RoomsContext {
  readonly rooms: Rooms;
  readonly limits: Limits;
  readonly refused: Refused;
}

/** The rooms of one node, and the adapters through which channels and WebSockets reach them. */
export class RoomAdapters implements RoomsContext {
  readonly rooms: Rooms;
  readonly limits: Limits;
  readonly refused: Refused;
  readonly sdk = new Sessions(this);

  constructor(bus: Bus, limits: Limits, refused: Refused) {
    this.rooms = new Rooms(bus, limits);
    this.limits = limits;
    this.refused = refused;
  }

  /** All the channels of one peer must come with the same `caller`. Never rejects. */
  serveChannel(channel: Channel, caller: Caller, log: FastifyBaseLogger): Promise<void> {
    if (channel.protocol === PROTOCOL) return this.sdk.serveChannel(channel, caller, log);
    return new StockMember(this, channel, caller, log).serve();
  }

  async drain(): Promise<void> {
    await this.sdk.drain();
    await this.rooms.settled();
  }
}
