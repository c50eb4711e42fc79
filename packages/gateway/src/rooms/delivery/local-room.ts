import type { Bus, Position, RoomEvent, Subscription } from '../../bus/index.ts';
import { Delivery, PROGRESS_KIND, RETURN_KIND } from './delivery.ts';
import { type Paced, Pacer } from './pacer.ts';

export interface Receiver extends Paced {
  deliver(delivery: Delivery): void;
}

/** The members of one room on this node, behind one subscription. */
export class LocalRoom {
  readonly name: string;
  readonly pacer: Pacer;
  /** The ids of its members here, whether or not they receive. */
  readonly memberIds = new Set<string>();
  /** What ends a membership here, by the word that its client sends on returning to any node. */
  readonly onReturn = new Map<string, () => void>();
  readonly #bus: Bus;
  readonly #receivers = new Set<Receiver>();
  #subscription: Promise<Subscription> | undefined;
  #latest: Position | undefined;
  #endsInGap = false;

  constructor(name: string, bus: Bus, maxQueuedBytes: number) {
    this.name = name;
    this.#bus = bus;
    const sender = { id: bus.nodeId, name: '', transport: 'http' } as const;
    this.pacer = new Pacer(this.#receivers, maxQueuedBytes, (data) =>
      bus.broadcast(name, { sender, kind: PROGRESS_KIND, data }),
    );
  }

  /** This node has missed messages since its latest position, and heard none after them. */
  get endsInGap(): boolean {
    return this.#endsInGap;
  }

  /** Rejects if the bus does, and the next call tries again. */
  subscribe(): Promise<Subscription> {
    this.#subscription ??= this.#bus
      .subscribe(this.name, (event) => this.#handleEvent(event))
      .catch((error) => {
        this.#subscription = undefined;
        throw error;
      });
    return this.#subscription;
  }

  /** Gives the last position before the first message that the receiver gets. */
  async add(receiver: Receiver): Promise<Position> {
    const latest = this.#latest;
    this.#receivers.add(receiver);
    this.pacer.wakeSenders();
    const { position } = await this.subscribe();
    return latest ?? position;
  }

  remove(receiver: Receiver): void {
    this.#receivers.delete(receiver);
    this.pacer.wakeSenders();
  }

  close(): void {
    this.#subscription?.then(
      (subscription) => subscription.unsubscribe(),
      () => {},
    );
  }

  #handleEvent(event: RoomEvent): void {
    if (event.type === 'message') {
      const { kind, sender, data } = event.message;
      if (kind === PROGRESS_KIND) {
        if (sender.id !== this.#bus.nodeId) this.pacer.handleReport(data as string);
        return;
      }
      if (kind === RETURN_KIND) {
        this.onReturn.get(data as string)?.();
        return;
      }
      this.#latest = event.position ?? this.#latest;
      if (event.position) this.#endsInGap = false;
    }
    if (event.type === 'gap') this.#endsInGap = true;
    const delivery = new Delivery(this.name, event);
    for (const receiver of this.#receivers) receiver.deliver(delivery);
  }
}
