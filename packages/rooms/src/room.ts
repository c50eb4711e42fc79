import type { Position, RoomEvent, Subscription } from './bus/bus.ts';
import type { Cursor } from './cursor.ts';
import { Delivery } from './delivery.ts';
import { Entry, type PresenceChange } from './entry.ts';
import { SharedHistory } from './history.ts';
import { Log, type Place } from './log.ts';
import type { Node } from './node.ts';
import { Pacer } from './pacer.ts';

/** Kinds of broadcast that pass between nodes, and reach no member. No client can choose them. */
const PROGRESS_KIND = 'progress';
export const RETURN_KIND = 'return';

/** Changes of presence that come together make one entry, of at most this many. */
const MAX_CHANGES = 256;

/** One room on this node: one subscription to the bus, one log, and a cursor for each member. */
export class Room {
  readonly name: string;
  readonly node: Node;
  readonly log: Log;
  readonly delivery: Delivery;
  readonly pacer: Pacer;
  readonly history: SharedHistory;
  /** The ids of its members here, whether or not they receive. */
  readonly memberIds = new Set<string>();
  /** What ends a membership here, by the word that its client sends on returning to any node. */
  readonly onReturn = new Map<string, () => void>();
  /** This node has missed messages since its latest position, and heard none after them. */
  endsInGap = false;
  readonly #cursors = new Map<string, Cursor>();
  #subscription: Promise<Subscription> | undefined;
  #latest: Position | undefined;
  #changes: PresenceChange[] = [];
  #memberList: Promise<Entry> | undefined;

  constructor(name: string, node: Node) {
    const { bus, budget, limits } = node;
    const sender = { id: bus.nodeId, name: '', transport: 'http' } as const;
    this.name = name;
    this.node = node;
    this.log = new Log(budget, limits.maxQueuedBytes);
    this.history = new SharedHistory(name, bus);
    this.pacer = new Pacer(this.#cursors, limits.maxQueuedBytes, (data) =>
      bus.broadcast(name, { sender, kind: PROGRESS_KIND, data }),
    );
    this.delivery = new Delivery(name, node, this.#cursors, () => this.#logChanges());
  }

  /** Rejects if the bus does, and the next call tries again. */
  subscribe(): Promise<Subscription> {
    this.#subscription ??= this.node.bus
      .subscribe(this.name, (event) => this.#handleEvent(event))
      .catch((error) => {
        this.#subscription = undefined;
        throw error;
      });
    return this.#subscription;
  }

  /** The last position before what the log gets from now on. */
  async start(): Promise<Position> {
    const latest = this.#latest;
    const { position } = await this.subscribe();
    return latest ?? position;
  }

  /** Members who join together share one list, which holds until presence changes. */
  memberList(): Promise<Entry> {
    if (this.#memberList) return this.#memberList;
    const list = this.node.bus
      .members(this.name)
      .then((members) => new Entry(this.name, { type: 'members', members }));
    this.#memberList = list;
    list.catch(() => {
      this.#memberList = undefined;
    });
    return list;
  }

  add(cursor: Cursor): Place {
    this.#logChanges();
    this.#cursors.set(cursor.memberId, cursor);
    this.pacer.wakeSenders();
    return this.log.enter();
  }

  remove(cursor: Cursor, place: Place): void {
    this.#cursors.delete(cursor.memberId);
    this.log.move(place, undefined);
    this.pacer.wakeSenders();
  }

  close(): void {
    this.pacer.close();
    this.delivery.close();
    this.#subscription?.then(
      (subscription) => subscription.unsubscribe(),
      () => {},
    );
  }

  #handleEvent(event: RoomEvent): void {
    if (event.type === 'gap') {
      this.endsInGap = true;
      this.#append(new Entry(this.name, event));
    } else if (event.type !== 'message') {
      this.#memberList = undefined;
      const change = { member: event.member, present: event.type === 'joined' };
      if (this.#changes.push(change) === MAX_CHANGES) this.#logChanges();
      this.delivery.request();
    } else if (event.position) {
      this.#latest = event.position;
      this.endsInGap = false;
      this.#append(new Entry(this.name, event));
    } else {
      const { kind, sender, data } = event.message;
      if (kind === RETURN_KIND) this.onReturn.get(data as string)?.();
      else if (kind !== PROGRESS_KIND) this.#offer(new Entry(this.name, event));
      else if (sender.id !== this.node.bus.nodeId) this.pacer.handleReport(data as string);
    }
  }

  #append(entry: Entry): void {
    const { senderId } = entry;
    this.#logChanges();
    const weight = this.log.append(entry, senderId !== undefined && !this.memberIds.has(senderId));
    if (senderId !== undefined) this.#cursors.get(senderId)?.noteOwnEntry(weight);
    this.delivery.request();
  }

  #offer(entry: Entry): void {
    this.#logChanges();
    this.delivery.offer(entry, this.log.end.index);
  }

  #logChanges(): void {
    const changes = this.#changes;
    if (changes.length === 0) return;
    this.#changes = [];
    this.log.append(new Entry(this.name, { type: 'presence', changes }), false);
  }
}
