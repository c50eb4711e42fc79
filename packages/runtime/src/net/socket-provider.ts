import { isIPv6 } from 'node:net';
import { type Route, SealaneError } from '@sealane/wire';
import { ignore } from '../async/promises.ts';
import { messageOf, systemCodeOf } from '../errors.ts';
import {
  canonicalAddress,
  expandWildcards,
  formatAddress,
  hostsToBind,
  WILDCARDS,
} from './addresses.ts';
import type { PacketBatch } from './packet-batch.ts';
import type { DatagramReceiver, DatagramSocket, SocketProvider } from './socket.ts';

const FREE_PORT_ATTEMPTS = 20;
/** The address is not ready for use, or its family is turned off. */
const UNUSABLE_ADDRESS = new Set<string | undefined>(['EADDRNOTAVAIL', 'EAFNOSUPPORT']);

/** One socket of the system, bound to one address or wildcard. */
export interface Binding {
  readonly host: string;
  readonly port: number;
  receiver: DatagramReceiver | undefined;
  routeTo(host: string, port: number): Route;
  /** Sends the packets whose routes are its own. */
  send(batch: PacketBatch): void;
  close(): Promise<void>;
}

/** What differs between back ends. Failures are system errors, or SealaneErrors that pass. */
export interface Binder {
  /** Whose ports these are. */
  readonly protocol: 'UDP' | 'SCTP';
  /** Whether a server's wildcard binding answers from the address that was asked. */
  readonly answersOnWildcard: boolean;
  readonly forbidsFragments: boolean;
  bind(host: string, port: number, role: 'server' | 'client'): Promise<Binding>;
  connect(host: string, port: number): Promise<Binding>;
}

export function createSocketProvider(binder: Binder): SocketProvider {
  async function bindOnePort(
    hosts: readonly string[],
    port: number,
    need: 'all' | 'any',
    name: string | undefined,
    role: 'server' | 'client' = 'server',
  ): Promise<BoundSocket> {
    for (let attempt = 1; ; attempt++) {
      let tried = name;
      try {
        const bindings = await bindEach(hosts, need, (address, first) => {
          if (need === 'all') tried = address;
          return binder.bind(address, first?.port ?? port, role);
        });
        return new BoundSocket(binder, bindings);
      } catch (cause) {
        // The port that the first address was given may be taken on another.
        const retry = port === 0 && systemCodeOf(cause) === 'EADDRINUSE';
        if (!retry || attempt === FREE_PORT_ATTEMPTS) throw bindError(binder, cause, tried, port);
      }
    }
  }

  return {
    forbidsFragments: binder.forbidsFragments,

    async listen(host, port) {
      const wanted = await hostsToBind(host);
      return bindOnePort(
        binder.answersOnWildcard ? wanted : expandWildcards(wanted),
        port,
        'any',
        host,
      );
    },

    bindAll: (addresses, port) => bindOnePort(addresses, port, 'all', undefined),

    async connect(host, port) {
      try {
        return new BoundSocket(binder, [await binder.connect(host, port)]);
      } catch (cause) {
        if (cause instanceof SealaneError) throw cause;
        const message = `cannot send to ${formatAddress(host, port)}: ${messageOf(cause)}`;
        throw new SealaneError('ERR_UNREACHABLE', message, { cause });
      }
    },

    open: () => bindOnePort(WILDCARDS, 0, 'any', undefined, 'client'),
  };
}

/** With 'any', passes over addresses that cannot be used, unless none can. */
async function bindEach(
  hosts: readonly string[],
  need: 'all' | 'any',
  bind: (host: string, first: Binding | undefined) => Promise<Binding>,
): Promise<Binding[]> {
  const bound: Binding[] = [];
  let failure: unknown = new Error('the machine has no such address');
  for (const host of hosts) {
    try {
      bound.push(await bind(host, bound[0]));
    } catch (cause) {
      failure = cause;
      if (need === 'any' && UNUSABLE_ADDRESS.has(systemCodeOf(cause))) continue;
      await Promise.all(bound.map((binding) => binding.close()));
      throw cause;
    }
  }
  if (bound.length === 0) throw failure;
  return bound;
}

function bindError(
  { protocol }: Binder,
  cause: unknown,
  host: string | undefined,
  port: number,
): SealaneError {
  if (cause instanceof SealaneError) return cause;
  const where = `${protocol} port ${port}${host === undefined ? '' : ` on ${host}`}`;
  if (systemCodeOf(cause) === 'EADDRINUSE') {
    const message = `${where} is in use: stop what holds it, or choose another port`;
    return new SealaneError('ERR_ADDRESS_IN_USE', message, { cause });
  }
  const reasons: Record<string, string> = {
    EACCES: 'permission denied; choose a port above 1023',
    EADDRNOTAVAIL: 'that is not an address of this machine',
  };
  const reason = reasons[systemCodeOf(cause) ?? ''] ?? messageOf(cause);
  return new SealaneError('ERR_BIND', `cannot bind ${where}: ${reason}`, { cause });
}

class BoundSocket implements DatagramSocket {
  readonly port: number;
  readonly #binder: Binder;
  readonly #bindings: Binding[];
  /** Additions take turns, so that two of one address bind it once. */
  #added: Promise<unknown> | undefined;
  #addresses: readonly string[] | undefined;
  #closed: Promise<unknown> | undefined;

  constructor(binder: Binder, bindings: Binding[]) {
    this.#binder = binder;
    this.port = bindings[0].port;
    this.#bindings = bindings;
  }

  get addresses(): readonly string[] {
    this.#addresses ??= expandWildcards(this.#bindings.map(({ host }) => host));
    return this.#addresses;
  }

  receive(receiver: DatagramReceiver): void {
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
    const added = Promise.resolve(this.#added).then(() => this.#bind(host));
    this.#added = added.catch(ignore);
    return added;
  }

  send(batch: PacketBatch): void {
    if (this.#closed) return;
    for (const binding of this.#bindings) binding.send(batch);
    batch.releaseSlab();
  }

  async close(): Promise<void> {
    this.#closed ??= Promise.all(this.#bindings.map((binding) => binding.close()));
    await this.#closed;
  }

  async #bind(host: string): Promise<void> {
    if (this.#closed || this.#bindings.some((binding) => binding.host === host)) return;
    const binding = await this.#binder.bind(host, this.port, 'server').catch((cause) => {
      throw bindError(this.#binder, cause, host, this.port);
    });
    if (this.#closed) return binding.close();
    binding.receiver = this.#bindings[0].receiver;
    this.#bindings.push(binding);
    this.#addresses = undefined;
  }
}
