/** Between addresses that have about as many, a handshake keeps its place for this long. */
export const GRACE = 5000;

interface Place {
  readonly network: string;
  readonly since: number;
}

/** The unfinished handshakes of a listener, and which of them should give way to another. */
export class PendingPeers<Member> {
  /** The oldest first, here and in each network. */
  readonly #places = new Map<Member, Place>();
  readonly #networks = new Map<string, Set<Member>>();

  get size(): number {
    return this.#places.size;
  }

  add(member: Member, network: string, now: number): void {
    this.#places.set(member, { network, since: now });
    this.#networks.set(network, (this.#networks.get(network) ?? new Set()).add(member));
  }

  delete(member: Member): void {
    const place = this.#places.get(member);
    if (!place) return;
    this.#places.delete(member);
    const members = this.#networks.get(place.network);
    members?.delete(member);
    if (members?.size === 0) this.#networks.delete(place.network);
  }

  /**
   * The oldest of the network that has most, if that makes the shares more equal. Otherwise
   * only one that has had its time: a crowd that pushed each other out would never finish.
   */
  findDisplaceable(newcomer: string, now: number): Member | undefined {
    let heaviest = new Set<Member>();
    for (const members of this.#networks.values()) {
      if (members.size > heaviest.size) heaviest = members;
    }
    const own = this.#networks.get(newcomer)?.size ?? 0;
    if (heaviest.size > own + 1) return heaviest.values().next().value;
    // A network that has some already may only replace its own.
    const [oldest] = own > 0 ? (this.#networks.get(newcomer) ?? []) : this.#places.keys();
    const since = this.#places.get(oldest)?.since ?? now;
    return now - since >= GRACE ? oldest : undefined;
  }
}
