import { isIPv6 } from 'node:net';
import type { Route } from '@sealane/wire';
import { ignore } from '../async/promises.ts';
import { canonicalAddress, expandWildcards } from './addresses.ts';
import { type Binder, type Binding, bindError } from './binding.ts';
import type { PacketBatch } from './packet-batch.ts';
import type { DatagramReceiver, DatagramSocket } from './socket.ts';

/** Node has no event for a change of the machine's addresses, so they are read this often. */
const FOLLOW_INTERVAL = 1000;

/** One port, on the bindings of one or more addresses. */
export class BoundSocket implements DatagramSocket {
  readonly port: number;
  readonly #binder: Binder;
  #bindings: Binding[];
  #receiver: DatagramReceiver | undefined;
  /** Changes to the bindings take turns, so that two additions of one address bind it once. */
  #changed: Promise<unknown> | undefined;
  #lastAddresses: readonly string[] = [];
  #following: { readonly wildcards: readonly string[]; readonly timer: NodeJS.Timeout } | undefined;
  /** The followed addresses that could not be bound at the last try. */
  #unusable: readonly string[] = [];
  #closed: Promise<unknown> | undefined;

  constructor(binder: Binder, bindings: Binding[]) {
    this.#binder = binder;
    this.port = bindings[0].port;
    this.#bindings = bindings;
  }

  get addresses(): readonly string[] {
    const present = this.#readAddresses();
    // A new address is bound within this turn of the event loop, before a peer can hear of it.
    if (this.#following) this.#match(present);
    return present.filter((host) => !this.#unusable.includes(host));
  }

  /** Stands in for these wildcards: binds the addresses that the machine gains, and frees those it loses. */
  follow(wildcards: readonly string[]): void {
    const timer = setInterval(() => this.#match(this.#readAddresses()), FOLLOW_INTERVAL).unref();
    this.#following = { wildcards, timer };
    this.#unusable = this.#readAddresses().filter((host) => !this.#has(host));
  }

  receive(receiver: DatagramReceiver): void {
    this.#receiver = receiver;
    for (const binding of this.#bindings) binding.receiver = receiver;
  }

  routeTo(host: string, port: number, from?: string): Route | undefined {
    const address = canonicalAddress(host);
    if (!address || !Number.isInteger(port) || port < 1 || port > 65_535) return undefined;
    const usable = this.#bindings.filter((binding) => isIPv6(binding.host) === isIPv6(address));
    return (usable.find((binding) => binding.host === from) ?? usable.at(0))?.routeTo(
      address,
      port,
    );
  }

  addAddress(host: string): Promise<void> {
    return this.#change(() => this.#bind(host));
  }

  send(batch: PacketBatch): void {
    if (this.#closed) return;
    for (const binding of this.#bindings) binding.send(batch);
    batch.releaseSlab();
  }

  async close(): Promise<void> {
    clearInterval(this.#following?.timer);
    this.#closed ??= Promise.all([
      ...this.#bindings.map((binding) => binding.close()),
      this.#changed,
    ]);
    await this.#closed;
  }

  #readAddresses(): readonly string[] {
    try {
      const hosts = this.#following?.wildcards ?? this.#bindings.map(({ host }) => host);
      const present = expandWildcards(hosts);
      if (present.length > 0) this.#lastAddresses = present;
    } catch {
      // Listing them takes a descriptor, and the process may have none to spare.
    }
    return this.#lastAddresses;
  }

  #match(present: readonly string[]): void {
    const isSame =
      present.length === this.#bindings.length && present.every((host) => this.#has(host));
    if (isSame) return;
    void this.#change(async () => {
      // One that fails, because it is not ready or another program has the port, is tried again.
      await Promise.allSettled(present.map((host) => this.#bind(host)));
      this.#unusable = present.filter((host) => !this.#has(host));
      const kept = this.#bindings.filter(({ host }) => present.includes(host));
      // The last binding stays, since it is what keeps the process running.
      if (this.#closed || kept.length === 0) return;
      const lost = this.#bindings.filter((binding) => !kept.includes(binding));
      this.#bindings = kept;
      await Promise.all(lost.map((binding) => binding.close()));
    });
  }

  #change(step: () => Promise<void>): Promise<void> {
    const changed = Promise.resolve(this.#changed).then(step);
    this.#changed = changed.catch(ignore);
    return changed;
  }

  #has(host: string): boolean {
    return this.#bindings.some((binding) => binding.host === host);
  }

  async #bind(host: string): Promise<void> {
    if (this.#closed || this.#has(host)) return;
    const binding = await this.#binder.bind(host, this.port, 'server').catch((cause) => {
      throw bindError(this.#binder, cause, host, this.port);
    });
    if (this.#closed) return binding.close();
    binding.receiver = this.#receiver;
    this.#bindings.push(binding);
  }
}
