import type { Channel } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { Bus, RoomMessage, Subscription } from './bus.ts';
import { Member } from './member.ts';

/** How often a waiting sender looks whether the members that it waits for have stalled. */
const STALL_CHECK_INTERVAL = 500;

/**
 * The members of one room in this process, behind one subscription. A sender goes at the pace of
 * the fastest other member: a burst does not overrun everyone, and a slow member holds up nobody
 * who could be receiving.
 */
export class Room {
  readonly subscription: Promise<Subscription>;
  readonly #members = new Set<Member>();
  readonly #waitingSenders = new Set<() => void>();
  readonly #maxQueuedBytes: number;

  constructor(name: string, bus: Bus, maxQueuedBytes: number) {
    this.#maxQueuedBytes = maxQueuedBytes;
    this.subscription = bus.subscribe(name, (message) => this.#deliver(message));
  }

  get isEmpty(): boolean {
    return this.#members.size === 0;
  }

  join(channel: Channel, log: FastifyBaseLogger): Member {
    const member = new Member(channel, {
      maxQueuedBytes: this.#maxQueuedBytes,
      log,
      onCaughtUp: () => this.#wakeSenders(),
    });
    this.#members.add(member);
    this.#wakeSenders();
    return member;
  }

  leave(member: Member): void {
    this.#members.delete(member);
    this.#wakeSenders();
  }

  #deliver({ sender, data }: RoomMessage): Promise<void> | undefined {
    const size = Buffer.byteLength(data);
    for (const member of this.#members) {
      if (member.id !== sender) member.deliver(data, size);
    }
    return this.#mustWait(sender) ? this.#wait(sender) : undefined;
  }

  #mustWait(sender: string): boolean {
    let anyBehind = false;
    for (const { id, pace } of this.#members) {
      if (id === sender) continue;
      if (pace === 'keeping-up') return false;
      anyBehind ||= pace === 'behind';
    }
    return anyBehind;
  }

  async #wait(sender: string): Promise<void> {
    const timer = setInterval(() => this.#wakeSenders(), STALL_CHECK_INTERVAL);
    while (this.#mustWait(sender)) {
      await new Promise<void>((wake) => this.#waitingSenders.add(wake));
    }
    clearInterval(timer);
  }

  #wakeSenders(): void {
    for (const wake of this.#waitingSenders) wake();
    this.#waitingSenders.clear();
  }
}
