import type { Member, Subscriber } from '@sealane/rooms';
import { tooLargeForNats } from '@sealane/rooms';
import { z } from 'zod';
import type { Link } from '../connection/link.ts';
import type { Listener } from '../connection/subscriptions.ts';
import { memberSchema, nodeIdSchema, parseJson } from '../json.ts';
import type { RoomToken, Subjects } from '../subjects.ts';
import { Nodes } from './nodes.ts';
import { answerRollCall, callRoll } from './roll-call.ts';
import { Roster } from './roster.ts';

const changeSchema = z.object({
  node: nodeIdSchema,
  type: z.enum(['joined', 'left']),
  member: memberSchema,
});

/** Room for what goes round a member in a message. */
const WRAPPING_BYTES = 128;

interface Watch {
  readonly roster: Roster;
  readonly tell: Subscriber;
  readonly filled: Promise<unknown>;
}

/**
 * Who is in which room. Nothing is stored: each node is the authority on its own members, tells
 * their changes to the room, and is asked again whenever one may have been missed.
 */
export class Presence {
  readonly nodes: Nodes;
  readonly #self: string;
  readonly #link: Link;
  readonly #subjects: Subjects;
  readonly #own = new Map<RoomToken, Set<Member>>();
  readonly #watches = new Map<RoomToken, Watch>();

  constructor(self: string, link: Link, subjects: Subjects) {
    this.#self = self;
    this.#link = link;
    this.#subjects = subjects;
    link.listen(subjects.rollCall(self), (request) =>
      answerRollCall(link, request, (room) => this.#own.get(room) ?? []),
    );
    this.nodes = new Nodes(self, link, subjects, {
      onUnsure: (node) => void this.#refresh(node, [...this.#watches.keys()]),
      onGone: (node) => {
        for (const { roster } of this.#watches.values()) roster.replace(node, []);
      },
    });
  }

  /** Returns what ends the membership. */
  join(room: RoomToken, member: Member): () => void {
    const size = Buffer.byteLength(JSON.stringify(member)) + WRAPPING_BYTES;
    if (size > this.#link.maxPayload) throw tooLargeForNats(size, this.#link.maxPayload);
    const members = this.#own.get(room) ?? new Set();
    this.#own.set(room, members.add(member));
    this.#announce(room, 'joined', member);
    return () => {
      if (!members.delete(member)) return;
      if (members.size === 0) this.#own.delete(room);
      this.#announce(room, 'left', member);
    };
  }

  /** Tells the room's changes until `stop`. Those before `filled` are the members already there. */
  watch(room: RoomToken, tell: Subscriber): Listener & { filled: Promise<unknown> } {
    const roster = new Roster(tell);
    const listener = this.#link.listen(this.#subjects.presence(room), (message) => {
      const change = parseJson(changeSchema, message.string());
      // An unknown node's members could never expire. Its next heartbeat has it asked for them.
      if (!change || !this.nodes.has(change.node)) return;
      if (change.type === 'joined') roster.add(change.node, change.member);
      else roster.remove(change.node, change.member.id);
    });
    const filled = Promise.all(this.nodes.others.map((node) => this.#refresh(node, [room])));
    this.#watches.set(room, { roster, tell, filled });
    return {
      filled,
      get accepted() {
        return listener.accepted;
      },
      stop: () => {
        listener.stop();
        this.#watches.delete(room);
      },
    };
  }

  async members(room: RoomToken): Promise<Member[]> {
    await this.#link.flush();
    const watch = this.#watches.get(room);
    await watch?.filled;
    const others = watch?.roster.members ?? (await this.#askEveryone(room));
    return [...(this.#own.get(room) ?? []), ...others];
  }

  async #askEveryone(room: RoomToken): Promise<Member[]> {
    const lists: Member[][] = [];
    const ask = (node: string): Promise<boolean> =>
      callRoll(this.#link, this.#subjects.rollCall(node), [room], (_, some) => lists.push(some));
    await Promise.all(this.nodes.others.map(ask));
    return lists.flat();
  }

  async #refresh(node: string, rooms: RoomToken[]): Promise<void> {
    const answered = await callRoll(
      this.#link,
      this.#subjects.rollCall(node),
      rooms,
      (room, members) => {
        if (this.nodes.has(node)) this.#watches.get(room)?.roster.replace(node, members);
      },
    ).catch(() => false);
    if (!answered && this.nodes.has(node)) this.nodes.doubt(node);
  }

  #announce(room: RoomToken, type: 'joined' | 'left', member: Member): void {
    const change = { node: this.#self, type, member };
    this.#link.send(this.#subjects.presence(room), JSON.stringify(change));
    this.#watches.get(room)?.tell({ type, member });
  }
}
