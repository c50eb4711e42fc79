import type { Bus, Json } from '@sealane/rooms';
import { type Peer, SealaneError } from '@sealane/runtime';
import type { AuthenticatedCaller } from '../access/authenticated-caller.ts';
import { forbidden } from '../access/errors.ts';
import { principalOf, type Verdict } from '../access/verdict.ts';

type Action = 'delete' | 'refresh';
type Outcome = 'done' | 'not-found' | 'not-owner';

/** The node that took the HTTP request has checked the token, which so never crosses the bus. */
interface Order {
  readonly action: Action;
  readonly peerId: string;
  readonly verdict: Verdict;
}

/** Finds a peer that was made over HTTP, on whichever node holds it, and acts for its owner. */
export class PeerDirectory {
  readonly #bus: Bus;
  readonly #entries = new Map<string, { peer: Peer; caller: AuthenticatedCaller }>();

  constructor(bus: Bus) {
    this.#bus = bus;
    bus.answer((order) => this.#obey(order as unknown as Order));
  }

  /** Returns the id by which any node can find it. */
  add(peer: Peer, caller: AuthenticatedCaller): string {
    this.#entries.set(peer.id, { peer, caller });
    void peer.closed.then(() => this.#entries.delete(peer.id));
    return `${this.#bus.nodeId}.${peer.id}`;
  }

  async act(action: Action, id: string, verdict: Verdict): Promise<void> {
    const [peerId, nodeId = this.#bus.nodeId] = id.split('.').reverse();
    const order: Order = { action, peerId, verdict };
    const outcome =
      nodeId === this.#bus.nodeId
        ? await this.#obey(order)
        : await this.#bus.ask(nodeId, order as unknown as Json);
    if (outcome === 'not-owner') throw forbidden('the peer belongs to another identity');
    if (outcome === 'done') return;
    throw new SealaneError('ERR_PEER_NOT_FOUND', 'no such peer: it may have closed');
  }

  async #obey({ action, peerId, verdict }: Order): Promise<Outcome> {
    const entry = this.#entries.get(peerId);
    if (!entry || entry.caller.ended.aborted) return 'not-found';
    const { peer, caller } = entry;
    if (caller.principal !== principalOf(verdict)) return 'not-owner';
    if (action === 'refresh') {
      caller.renew(verdict);
    } else {
      caller.end(new SealaneError('ERR_PEER_DELETED', 'the peer was deleted'));
      await peer.closed;
    }
    return 'done';
  }
}
