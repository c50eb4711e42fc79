import { randomBytes } from 'node:crypto';
import type { SealaneError } from '@sealane/wire';
import type { Listing, Member, Position } from './bus/bus.ts';
import type { Caller } from './caller.ts';
import { Cursor, hasHad } from './cursor.ts';
import { Entry } from './entry.ts';
import { named, notAllowedTo } from './errors.ts';
import { RETURN_KIND, type Room } from './room.ts';
import { COST } from './scheduler.ts';
import type { Sink } from './sink.ts';

export interface JoinOptions {
  /** The last position that the member has had. It gets the history from there. */
  readonly after?: Position;
  /** Without `after`, whether it gets all the history that is kept. */
  readonly history?: boolean;
  /**
   * Such a member gets the list of members, its own messages, and word of where the live ones
   * begin. If it falls too far behind, it goes on from the history; any other membership ends.
   */
  readonly resumable?: boolean;
  /** Stands for one client across its connections. Nobody else can know it beforehand. */
  readonly party?: string;
  /** The id of that party's earlier membership, on any node, which this one ends. */
  readonly replaces?: string;
}

export function newMember({ name, transport }: Caller): Member {
  return { id: randomBytes(12).toString('base64url'), name, transport };
}

/** One caller's place in one room, whichever way it came in: its rights, presence and cursor. */
export class Membership {
  readonly member: Member;
  readonly room: Room;
  /** Resolves when the member is on the room's list, or the membership has ended. Never rejects. */
  readonly joined: Promise<void>;
  readonly #caller: Caller;
  readonly #sink: Sink;
  readonly #options: JoinOptions;
  readonly #onLeave: () => void;
  readonly #stopWatchingRights: () => void;
  #state: 'joining' | 'joined' | 'ended' = 'joining';
  #receives: boolean;
  #listing: Listing | undefined;
  #cursor: Cursor | undefined;

  constructor(room: Room, caller: Caller, sink: Sink, options: JoinOptions, onLeave: () => void) {
    this.member = newMember(caller);
    this.room = room;
    this.#caller = caller;
    this.#sink = sink;
    this.#options = options;
    this.#onLeave = onLeave;
    this.#receives = caller.maySubscribe(room.name);
    room.memberIds.add(this.member.id);
    this.#stopWatchingRights = caller.onRightsChanged(() => this.#handleRightsChange());
    if (caller.ended.aborted) queueMicrotask(this.#handleCallerEnd);
    else caller.ended.addEventListener('abort', this.#handleCallerEnd);
    this.joined = this.#join().catch((error) => this.#end(named(error)));
  }

  get receives(): boolean {
    return this.#receives;
  }

  /** Writes what the member is due now, and not at the room's next pass. */
  flush(): void {
    this.#cursor?.advance();
  }

  /** Ends its presence and its cursor. It may still submit what it had sent, until `leave`. */
  stop(): void {
    this.#state = 'ended';
    this.#stopWatchingRights();
    this.#caller.ended.removeEventListener('abort', this.#handleCallerEnd);
    this.#cursor?.close();
    this.#listing?.leave();
    this.#listing = undefined;
  }

  leave(): void {
    const { memberIds, onReturn } = this.room;
    if (!memberIds.delete(this.member.id)) return;
    onReturn.delete(this.#options.party + this.member.id);
    this.stop();
    this.#onLeave();
  }

  async #join(): Promise<void> {
    const { room, member } = this;
    const { bus, scheduler } = room.node;
    const { after, resumable, party, replaces } = this.#options;
    // Any other member has no list to set it right, so it hears the room from the first moment.
    const start = resumable ? undefined : this.#openCursor(after);
    start?.catch(() => {});
    if (party) room.onReturn.set(party + member.id, () => this.leave());

    await scheduler.reserve(room.name, COST.membership);
    if (party && replaces) {
      // The connection that it has given up may look alive for a long while yet.
      bus.broadcast(room.name, { sender: member, kind: RETURN_KIND, data: party + replaces });
    }
    if (this.#hasEnded()) return;
    const position = await (start ?? room.start());
    if (this.#hasEnded()) return;
    this.#listing = await bus.join(room.name, member);
    if (this.#hasEnded()) return this.#listing.leave();

    this.#state = 'joined';
    this.#sink.onJoined?.(position);
    if (!this.#cursor) await this.#openCursor(after);
  }

  /** Gives the last position before the live messages. Does nothing for who may not receive. */
  #openCursor(after: Position | undefined, overflow?: SealaneError): Promise<Position> | undefined {
    if (!this.#receives || this.#hasEnded()) return undefined;
    const { room } = this;
    const { resumable = false, history = false } = this.#options;
    const cursor = new Cursor(room, {
      memberId: this.member.id,
      sink: this.#sink,
      echo: resumable,
      onFailure: (error) => this.#handleFailure(cursor, error),
    });
    cursor.position = after;
    this.#cursor = cursor;
    const start = room.start();
    if (resumable || history || after) {
      const members = resumable ? room.memberList() : undefined;
      const startsInGap = room.endsInGap;
      cursor.catchUp(this.#catchUp(cursor, { start, members, overflow, startsInGap }));
    }
    return start;
  }

  async *#catchUp(cursor: Cursor, from: Beginning): AsyncGenerator<Entry> {
    const { name, history } = this.room;
    let after = cursor.position;
    if (from.overflow) yield new Entry(name, { type: 'overflow', error: from.overflow });
    const start = await from.start;
    if (from.members) yield await from.members;
    if (after || this.#options.history) {
      for await (const entry of history.read(after, start)) {
        // A position that the bus does not know must not hide the messages to come.
        if (entry.event.type === 'gap') after = undefined;
        yield entry;
      }
      if (from.startsInGap) yield new Entry(name, { type: 'gap' });
    }
    const position = (hasHad(after, start) && after) || start;
    yield new Entry(name, { type: 'synced', position });
  }

  /** A member that fell behind holds no memory until it reads again, and then catches up. */
  #handleFailure({ position }: Cursor, error: SealaneError): void {
    if (error.code !== 'ERR_TOO_SLOW' || !this.#options.resumable) {
      this.#end(error);
      return;
    }
    const resume = (): void => {
      if (this.#hasEnded() || !this.#sink.hasRoom(resume)) return;
      this.#openCursor(position, error)?.catch(() => {});
    };
    this.#sink.onOverflow?.(error);
    queueMicrotask(resume);
  }

  #handleRightsChange(): void {
    const { name } = this.room;
    if (this.#caller.maySubscribe(name)) {
      if (this.#receives) return;
      this.#receives = true;
      if (this.#state === 'joined') this.#openCursor(this.#options.after)?.catch(() => {});
    } else if (this.#receives || !this.#caller.mayPublish(name)) {
      this.#end(notAllowedTo('stay in'));
    }
  }

  readonly #handleCallerEnd = (): void => {
    // In a drain it keeps its rights, and a stock channel has no other way to get the last messages.
    if (this.#caller.maySubscribe(this.room.name)) this.flush();
    this.#end(named(this.#caller.ended.reason));
  };

  #end(reason: SealaneError): void {
    if (this.#hasEnded()) return;
    this.stop();
    this.#sink.onEnd(reason);
  }

  #hasEnded(): boolean {
    return this.#state === 'ended';
  }
}

/** The room as it stood when a cursor was opened. */
interface Beginning {
  readonly start: Promise<Position>;
  readonly members: Promise<Entry> | undefined;
  readonly overflow: SealaneError | undefined;
  readonly startsInGap: boolean;
}
