import { type ClientHeader, encodeFrame, type OfType } from '@sealane/client/envelope';
import type { SealaneError } from '@sealane/runtime';
import type { Caller } from '../../access/caller.ts';
import type { Member, Position } from '../../bus/index.ts';
import { digest } from '../../bus/names.ts';
import type { RoomsContext } from '../context.ts';
import { type Delivery, RETURN_KIND } from '../delivery/delivery.ts';
import type { Feed } from '../delivery/feed.ts';
import { named } from '../errors.ts';
import { Membership } from '../membership.ts';
import { formatPosition, parsePosition } from '../position.ts';
import { scopeKey } from '../publishing.ts';
import { frameOf } from './frames.ts';
import type { Outlet } from './outlet.ts';

/** No room has this epoch, so a position that cannot be read gives a gap and what is kept. */
const UNKNOWN_POSITION: Position = { epoch: '-', sequence: 0 };

export interface SeatHost {
  readonly context: RoomsContext;
  readonly caller: Caller;
  readonly outlet: Outlet;
  onBroadcast(delivery: Delivery, memberId: string): void;
  onTooSlow(error: SealaneError): void;
  /** The seat has been left, though the client did not ask. */
  onRemoved(reason: SealaneError): void;
}

/** An SDK client's membership of one room. */
export class Seat {
  /**
   * Stands for the client across its connections. Others see it, but it comes from a secret of the
   * client, so not even a caller of the same name can take it.
   */
  readonly party: string;
  /** Resolves when the seat has no more work with the bus. */
  readonly settled: Promise<void>;
  readonly #host: SeatHost;
  readonly #membership: Membership;
  readonly #room: string;
  /** The last position that was sent, from which a new feed goes on. */
  #position: Position | undefined;
  #wantsHistory: boolean;
  #state: 'joining' | 'joined' | 'left' = 'joining';

  /** Throws the refusal if the caller may not join. */
  constructor(host: SeatHost, request: OfType<ClientHeader, 'join'>) {
    const { id, room, after, history, secret, replaces } = request;
    this.#host = host;
    this.#room = room;
    this.#position = after === undefined ? undefined : (parsePosition(after) ?? UNKNOWN_POSITION);
    this.#wantsHistory = history;
    this.#membership = new Membership(host.context, room, host.caller, {
      onEnd: (reason) => this.#remove(reason),
      onMayReceive: () => {
        if (this.#state === 'joined') this.#deliverAll().catch((error) => this.#remove(error));
      },
    });
    this.party = digest(scopeKey(host.caller, secret ?? this.member.id));
    this.#membership.room.onReturn.set(this.party + this.member.id, () => this.leave());
    if (replaces) {
      // The connection that it has given up may look alive for a long while yet.
      const word = { sender: this.member, kind: RETURN_KIND, data: this.party + replaces };
      host.context.bus.broadcast(room, word);
    }
    this.settled = this.#join(id).catch((error) => this.#remove(error));
  }

  get member(): Member {
    return this.#membership.member;
  }

  leave(): void {
    this.#state = 'left';
    this.#membership.room.onReturn.delete(this.party + this.member.id);
    this.#membership.leave();
  }

  async #join(id: number): Promise<void> {
    const room = this.#room;
    await this.#membership.announce();
    if (this.#state === 'left') return;
    this.#state = 'joined';
    this.#host.outlet.answer({ type: 'joined', id, room, member: this.member });
    if (this.#membership.receives) await this.#deliverAll();
    else this.#host.outlet.answer({ type: 'synced', room });
  }

  /** A member that fell behind holds no memory until it reads again, and then catches up. */
  async #deliverAll(): Promise<never> {
    for (;;) {
      const feed = this.#membership.openFeed({
        after: this.#position,
        echo: true,
        onBroadcast: (delivery) => this.#host.onBroadcast(delivery, this.member.id),
        onOverflow: (error) => this.#host.onTooSlow(error),
      });
      try {
        await this.#catchUp(feed);
        for (;;) await this.#deliver(await feed.take());
      } catch (error) {
        const { code, message } = named(error);
        if (code !== 'ERR_TOO_SLOW') throw error;
        await this.#send(encodeFrame({ type: 'warning', room: this.#room, code, message }));
      }
    }
  }

  async #catchUp(feed: Feed): Promise<void> {
    const room = this.#room;
    await feed.start;
    const members = await this.#host.context.bus.members(room);
    await this.#send(encodeFrame({ type: 'members', room, members }));
    if (this.#position || this.#wantsHistory) {
      for await (const delivery of feed.history()) await this.#deliver(delivery);
    }
    const caughtUpAt = await feed.caughtUpAt();
    this.#position = caughtUpAt;
    await this.#send(encodeFrame({ type: 'synced', room, position: formatPosition(caughtUpAt) }));
  }

  #deliver(delivery: Delivery): Promise<void> | undefined {
    if (delivery.event.type === 'message') this.#position = delivery.event.position;
    const { context, caller } = this.#host;
    return this.#send(frameOf(delivery))?.then(context.transit.hold(caller, delivery.inTransit));
  }

  #send(frame: Uint8Array): Promise<void> | undefined {
    return this.#state === 'left' ? undefined : this.#host.outlet.send(frame);
  }

  #remove(error: unknown): void {
    if (this.#state === 'left') return;
    this.leave();
    this.#host.onRemoved(named(error));
  }
}
