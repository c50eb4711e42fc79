import { randomBytes } from 'node:crypto';
import type { SealaneError } from '@sealane/runtime';
import type { Caller } from '../access/caller.ts';
import type { Member, Membership as Presence } from '../bus/index.ts';
import { checkRoomName } from './checks.ts';
import type { RoomsContext } from './context.ts';
import { Feed, type FeedOptions } from './delivery/feed.ts';
import type { LocalRoom } from './delivery/local-room.ts';
import { left, named, notAllowedTo } from './errors.ts';

export interface MembershipListener {
  /** It lost its right, or its caller has ended. It gets nothing more. */
  onEnd(reason: SealaneError): void;
  /** A member that could only publish may now receive. */
  onMayReceive?(): void;
}

export function newMember({ name, transport }: Caller): Member {
  return { id: randomBytes(12).toString('base64url'), name, transport };
}

/** One caller's place in one room, whichever way it came in: its rights, presence and feed. */
export class Membership {
  readonly member: Member;
  readonly room: LocalRoom;
  readonly #context: RoomsContext;
  readonly #caller: Caller;
  readonly #listener: MembershipListener;
  readonly #stopWatchingRights: () => void;
  readonly #handleCallerEnd = (): void => this.#end(named(this.#caller.ended.reason));
  #receives: boolean;
  #presence: Presence | undefined;
  #feed: Feed | undefined;
  #stoppedBy: SealaneError | undefined;

  /** Throws the refusal if the caller may not join. Otherwise `leave` must be called. */
  constructor(context: RoomsContext, room: string, caller: Caller, listener: MembershipListener) {
    checkRoomName(context, room);
    this.#receives = caller.maySubscribe(room);
    if (!this.#receives && !caller.mayPublish(room)) throw notAllowedTo('join');
    this.#context = context;
    this.#caller = caller;
    this.#listener = listener;
    this.member = newMember(caller);
    this.room = context.table.enter(room, this.member.id);
    this.#stopWatchingRights = caller.onRightsChanged(() => this.#handleRightsChange());
    if (caller.ended.aborted) queueMicrotask(this.#handleCallerEnd);
    else caller.ended.addEventListener('abort', this.#handleCallerEnd);
  }

  get receives(): boolean {
    return this.#receives;
  }

  /** Puts the member on the room's list. */
  async announce(): Promise<void> {
    await this.room.subscribe();
    if (this.#stoppedBy) return;
    this.#presence = await this.#context.bus.join(this.room.name, this.member);
    if (this.#stoppedBy) this.#withdraw();
  }

  /** For a member that receives, and whose earlier feed has closed. */
  openFeed(options: FeedOptions): Feed {
    if (this.#stoppedBy) throw this.#stoppedBy;
    this.#feed = new Feed(this.#context, this.room, this.member.id, options);
    return this.#feed;
  }

  /** Ends its presence and its feed. It may still publish what it had sent. */
  stop(reason: SealaneError): void {
    if (this.#stoppedBy) return;
    this.#stoppedBy = reason;
    this.#stopWatchingRights();
    this.#caller.ended.removeEventListener('abort', this.#handleCallerEnd);
    this.#feed?.close(reason);
    this.#withdraw();
  }

  leave(reason = left()): void {
    this.stop(reason);
    this.#context.table.leave(this.room, this.member.id);
  }

  #handleRightsChange(): void {
    const { name } = this.room;
    if (this.#caller.maySubscribe(name)) {
      if (this.#receives) return;
      this.#receives = true;
      this.#listener.onMayReceive?.();
    } else if (this.#receives || !this.#caller.mayPublish(name)) {
      this.#end(notAllowedTo('stay in'));
    }
  }

  #end(reason: SealaneError): void {
    if (this.#stoppedBy) return;
    this.stop(reason);
    this.#listener.onEnd(reason);
  }

  #withdraw(): void {
    this.#presence?.leave();
    this.#presence = undefined;
  }
}
