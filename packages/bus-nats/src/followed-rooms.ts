import type { Msg } from '@nats-io/transport-node';
import type { BusLog, RoomEvent, Subscriber, Subscription } from '@sealane/rooms';
import { Audience } from '@sealane/rooms';
import type { Link } from './connection/link.ts';
import type { Streams } from './connection/streams.ts';
import type { Listener } from './connection/subscriptions.ts';
import { Feed } from './messages/feed.ts';
import { decodeMessage } from './messages/format.ts';
import type { Store } from './messages/store.ts';
import { ID_HEADER } from './messages/stream-reader.ts';
import type { Presence } from './presence/presence.ts';
import type { RoomToken, Subjects } from './subjects.ts';

/**
 * A NATS cluster can lose a room's last message on its way to us with no sign. So rooms are also
 * compared with the store in turn: each after this many ticks, but only so many in a tick.
 */
const AUDIT_TICKS = 10;
const AUDITS_PER_TICK = 50;
const CATCH_UPS_AT_ONCE = 16;

interface Followed {
  readonly audience: Audience;
  readonly feed: Feed;
  readonly listeners: readonly Listener[];
  readonly rosterFilled: Promise<unknown>;
  readonly stop: () => void;
  /** Subscribers, and those that are about to be. */
  users: number;
  auditedAt: number;
}

export interface FollowerParts {
  readonly link: Link;
  readonly streams: Streams;
  readonly store: Store;
  readonly presence: Presence;
  readonly subjects: Subjects;
  readonly log: BusLog;
}

/** The rooms that have subscribers on this node. It hears nothing of any other. */
export class FollowedRooms {
  readonly #parts: FollowerParts;
  readonly #rooms = new Map<RoomToken, Followed>();
  #ticks = 0;
  #catchingUp = false;

  constructor(parts: FollowerParts) {
    this.#parts = parts;
  }

  async subscribe(token: RoomToken, subscriber: Subscriber): Promise<Subscription> {
    const room = this.#rooms.get(token) ?? this.#follow(token);
    room.users++;
    const release = (): void => {
      if (--room.users > 0) return;
      room.stop();
      this.#rooms.delete(token);
    };
    try {
      await this.#parts.link.confirm(room.listeners);
      await room.rosterFilled;
      // The subscriber may have seen more on another node than has come to this one.
      return await room.feed.catchUp((position) => {
        const remove = room.audience.add(subscriber);
        return { position, unsubscribe: () => void (remove() && release()) };
      });
    } catch (error) {
      release();
      throw error;
    }
  }

  /** Rejects if the node follows the room, but NATS no longer lets it hear all of it. */
  checkHeard(token: RoomToken): Promise<void> {
    return this.#parts.link.confirm(this.#rooms.get(token)?.listeners ?? []);
  }

  tell(token: RoomToken, event: RoomEvent): void {
    this.#rooms.get(token)?.audience.tell(event);
  }

  recover(): void {
    for (const { feed } of this.#rooms.values()) feed.markBehind();
    void this.#catchUp();
  }

  tick(): void {
    const dueSince = ++this.#ticks - AUDIT_TICKS;
    const due = [...this.#rooms.values()].filter(({ auditedAt }) => auditedAt <= dueSince);
    for (const room of due.sort((a, b) => a.auditedAt - b.auditedAt).slice(0, AUDITS_PER_TICK)) {
      room.auditedAt = this.#ticks;
      room.feed.markBehind();
    }
    void this.#catchUp();
  }

  close(): void {
    for (const room of this.#rooms.values()) room.stop();
    this.#rooms.clear();
  }

  async #catchUp(): Promise<void> {
    if (this.#catchingUp) return;
    this.#catchingUp = true;
    const rooms = this.#rooms.values();
    const work = async (): Promise<void> => {
      for (const { feed } of rooms) {
        if (!feed.behind || this.#parts.link.epoch === undefined) continue;
        // A feed that fails stays behind, and is tried again at the next tick.
        await feed.catchUp(() => {}).catch(() => {});
      }
    };
    await Promise.all(Array.from({ length: CATCH_UPS_AT_ONCE }, work));
    this.#catchingUp = false;
  }

  #follow(token: RoomToken): Followed {
    const { link, store, presence, subjects, log } = this.#parts;
    const audience = new Audience(log);
    const tell = (event: RoomEvent): void => audience.tell(event);
    const feed = new Feed(token, store, tell);
    const stored = link.listen(subjects.stored(token), (message) => this.#pass(message, feed));
    const broadcasts = link.listen(subjects.broadcast(token), ({ data }) => {
      const message = decodeMessage(data);
      if (message) tell({ type: 'message', message, position: undefined });
    });
    const watch = presence.watch(token, tell);
    const listeners = [stored, broadcasts, watch];
    const stop = (): void => {
      for (const listener of listeners) listener.stop();
      feed.close();
    };
    const room = {
      audience,
      feed,
      listeners,
      rosterFilled: watch.filled,
      stop,
      users: 0,
      auditedAt: this.#ticks,
    };
    this.#rooms.set(token, room);
    return room;
  }

  #pass({ subject, headers, data }: Msg, feed: Feed): void {
    const { link, streams, subjects } = this.#parts;
    const { epoch } = link;
    const sequence = Number(headers?.get('Nats-Sequence'));
    // The link's recovery has every feed read what it missed.
    if (epoch === undefined || epoch !== subjects.epochOf(subject)) {
      void link.check();
    } else if (sequence > 0) {
      const position = { epoch, sequence };
      streams.saw(position);
      feed.handle({
        position,
        previous: Number(headers?.get('Nats-Last-Sequence')),
        payload: data,
        id: headers?.get(ID_HEADER) || undefined,
      });
    }
  }
}
