import type { SealaneError } from '@sealane/runtime';
import type { Bus, Position } from '../../bus/index.ts';
import type { RoomsContext } from '../context.ts';
import { Delivery, FILE_KIND, OVERHEAD } from './delivery.ts';
import type { LocalRoom, Receiver } from './local-room.ts';
import { Mailbox } from './mailbox.ts';
import { BEHIND_SHARE, type Pace, STALL_TIME } from './pacer.ts';

export interface FeedOptions {
  /** The last position that the member has had. */
  readonly after?: Position;
  /** Whether it gets its own stored messages. */
  readonly echo?: boolean;
  /** Takes what is not stored, files included. Without it, such messages queue with the rest. */
  readonly onBroadcast?: (delivery: Delivery) => void;
  /** The member fell too far behind, and the feed has closed. */
  readonly onOverflow: (error: SealaneError) => void;
}

/** What one member reads of one room: the history, and then what has queued meanwhile. */
export class Feed implements Receiver {
  readonly memberId: string;
  /** The last position before the live messages. */
  readonly start: Promise<Position>;
  readonly #bus: Bus;
  readonly #room: LocalRoom;
  readonly #options: FeedOptions;
  readonly #mailbox: Mailbox;
  readonly #behindAt: number;
  readonly #startsInGap: boolean;
  #after: Position | undefined;
  #movedAt = 0;
  #closedBy: SealaneError | undefined;

  constructor(context: RoomsContext, room: LocalRoom, memberId: string, options: FeedOptions) {
    const { bus, limits, budget } = context;
    this.memberId = memberId;
    this.#bus = bus;
    this.#room = room;
    this.#options = options;
    this.#after = options.after;
    this.#behindAt = limits.maxQueuedBytes * BEHIND_SHARE;
    this.#mailbox = new Mailbox(limits.maxQueuedBytes, budget, (error) => {
      this.close(error);
      options.onOverflow(error);
    });
    this.#startsInGap = room.endsInGap;
    this.start = room.add(this);
    // Whoever awaits it still gets the error, but a member may have gone before anyone does.
    this.start.catch(() => {});
  }

  get pace(): Pace {
    if (!this.#isBehind()) return 'keeping-up';
    return performance.now() - this.#movedAt < STALL_TIME ? 'behind' : 'stalled';
  }

  deliver(delivery: Delivery): void {
    const { event } = delivery;
    if (event.type === 'message') {
      const { message, position } = event;
      if (message.sender.id === this.memberId && !(position && this.#options.echo)) return;
      if (!position) {
        this.#deliverBroadcast(delivery, message.kind);
        return;
      }
    }
    this.#queue(delivery);
  }

  /** What is kept from `after`, or from the beginning, up to the live messages. */
  async *history(): AsyncGenerator<Delivery> {
    const after = this.#after;
    const start = await this.start;
    const { name } = this.#room;
    for await (const event of this.#bus.history(name, after, start)) {
      if (this.#closedBy) throw this.#closedBy;
      // A position that the bus does not know must not hide the messages to come.
      if (event.type === 'gap') this.#after = undefined;
      yield new Delivery(name, event);
    }
    if (this.#startsInGap) yield new Delivery(name, { type: 'gap' });
  }

  /** The position that the member has reached when it has read the history. */
  async caughtUpAt(): Promise<Position> {
    const start = await this.start;
    return (this.#hasHad(start) && this.#after) || start;
  }

  /** The next live event. Rejects with the reason once the feed is closed. */
  async take(): Promise<Delivery> {
    const wasBehind = this.#isBehind();
    const delivery = await this.#mailbox.take();
    if (this.#closedBy) throw this.#closedBy;
    const { pacer, memberIds } = this.#room;
    const { event, size } = delivery;
    this.#movedAt = performance.now();
    if (wasBehind && !this.#isBehind()) pacer.wakeSenders();
    if (event.type !== 'message' || !event.position) return delivery;
    if (!memberIds.has(event.message.sender.id)) {
      pacer.noteRead(event.position, size + OVERHEAD, this.#mailbox.bytes > 0);
    }
    return this.#hasHad(event.position) ? this.take() : delivery;
  }

  close(reason: SealaneError): void {
    this.#closedBy ??= reason;
    this.#mailbox.close(reason);
    this.#room.remove(this);
  }

  #deliverBroadcast(delivery: Delivery, kind: string): void {
    if (this.#options.onBroadcast) this.#options.onBroadcast(delivery);
    else if (kind !== FILE_KIND && !this.#isBehind()) this.#queue(delivery);
  }

  #queue(delivery: Delivery): void {
    if (this.#mailbox.bytes === 0) this.#movedAt = performance.now();
    this.#mailbox.put(delivery);
  }

  /** A member may come from a node that is further on than this one. */
  #hasHad({ epoch, sequence }: Position): boolean {
    const after = this.#after;
    return after?.epoch === epoch && sequence <= after.sequence;
  }

  #isBehind(): boolean {
    return this.#mailbox.bytes > this.#behindAt;
  }
}
