import { SealaneError } from '@sealane/wire';
import type { ListenerOptions } from '../api/options.ts';
import { networkOf } from '../net/addresses.ts';
import { LISTENER_RULES } from '../option-rules.ts';
import { PendingPeers } from './pending-peers.ts';

/** A listener's limits on unfinished handshakes, and on the peers of one address. */
export class Admission<Member> {
  readonly maxPending: number;
  readonly #maxPerAddress: number | undefined;
  readonly #pending = new PendingPeers<Member>();
  /** Where each was first seen, whatever addresses it has since. */
  readonly #networks = new Map<Member, string>();
  readonly #counts = new Map<string, number>();

  constructor({ maxPendingPeers, maxPeersPerAddress }: ListenerOptions) {
    this.maxPending = maxPendingPeers ?? LISTENER_RULES.maxPendingPeers.default;
    this.#maxPerAddress = maxPeersPerAddress;
  }

  /**
   * Throws unless one more handshake may begin from that host, where it is known. Returns the
   * member that the caller must end to make room, if there is none to spare.
   */
  findRoom(host: string | undefined, now: number): Member | undefined {
    if (this.#pending.size < this.maxPending) return undefined;
    const displaced = this.#pending.findDisplaceable(networkOf(host ?? ''), now);
    if (displaced !== undefined) return displaced;
    throw this.crowdedError();
  }

  crowdedError(): SealaneError {
    const message = `${this.maxPending} handshakes are under way already: try again later, or raise maxPendingPeers`;
    return new SealaneError('ERR_TOO_MANY_PENDING_PEERS', message);
  }

  beginHandshake(member: Member, host: string | undefined, now: number): void {
    this.#pending.add(member, networkOf(host ?? ''), now);
  }

  endHandshake(member: Member): void {
    this.#pending.delete(member);
  }

  /** Counts it against an address at which it has shown that it receives, or throws. */
  place(member: Member, host: string): void {
    if (this.#maxPerAddress === undefined) return;
    const network = networkOf(host);
    const count = this.#counts.get(network) ?? 0;
    if (count >= this.#maxPerAddress) {
      const message = `${network} has as many peers as are allowed, ${count}: close one, or raise maxPeersPerAddress`;
      throw new SealaneError('ERR_TOO_MANY_PEERS_FROM_ADDRESS', message);
    }
    this.#counts.set(network, count + 1);
    this.#networks.set(member, network);
  }

  remove(member: Member): void {
    this.#pending.delete(member);
    const network = this.#networks.get(member);
    if (network === undefined) return;
    this.#networks.delete(member);
    const left = (this.#counts.get(network) ?? 0) - 1;
    if (left > 0) this.#counts.set(network, left);
    else this.#counts.delete(network);
  }
}
