import { SealaneError } from '@sealane/wire';
import type { ListenerOptions } from '../api/options.ts';
import { networkOf } from '../net/addresses.ts';

const DEFAULT_MAX_PENDING_PEERS = 1024;

/** A listener's limits on unfinished handshakes, and on the peers of one address. */
export class Admission<Member> {
  readonly #maxPending: number;
  readonly #maxPerAddress: number | undefined;
  readonly #pending = new Set<Member>();
  /** Where each was first seen, whatever addresses it has since. */
  readonly #networks = new Map<Member, string>();
  readonly #counts = new Map<string, number>();

  constructor({ maxPendingPeers, maxPeersPerAddress }: ListenerOptions) {
    this.#maxPending = maxPendingPeers ?? DEFAULT_MAX_PENDING_PEERS;
    this.#maxPerAddress = maxPeersPerAddress;
  }

  /** Throws unless one more handshake may begin. */
  checkRoom(): void {
    if (this.#pending.size < this.#maxPending) return;
    const message = `${this.#maxPending} handshakes are under way already: try again later, or raise maxPendingPeers`;
    throw new SealaneError('ERR_TOO_MANY_PENDING_PEERS', message);
  }

  beginHandshake(member: Member): void {
    this.#pending.add(member);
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
