import type { Member, Subscriber } from '@sealane/rooms';

/** The members that other nodes have in one room. Each change is told once. */
export class Roster {
  readonly #tell: Subscriber;
  readonly #byNode = new Map<string, Map<string, Member>>();

  constructor(tell: Subscriber) {
    this.#tell = tell;
  }

  get members(): Member[] {
    return [...this.#byNode.values()].flatMap((members) => [...members.values()]);
  }

  add(node: string, member: Member): void {
    const members = this.#byNode.get(node) ?? new Map();
    if (members.has(member.id)) return;
    this.#byNode.set(node, members.set(member.id, member));
    this.#tell({ type: 'joined', member });
  }

  remove(node: string, id: string): void {
    const members = this.#byNode.get(node);
    const member = members?.get(id);
    if (!members || !member) return;
    members.delete(id);
    if (members.size === 0) this.#byNode.delete(node);
    this.#tell({ type: 'left', member });
  }

  replace(node: string, members: readonly Member[]): void {
    const present = new Set(members.map(({ id }) => id));
    for (const id of this.#byNode.get(node)?.keys() ?? []) {
      if (!present.has(id)) this.remove(node, id);
    }
    for (const member of members) this.add(node, member);
  }
}
