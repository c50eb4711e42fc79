import { isIPv6 } from 'node:net';
import { type Route, SealaneError } from '@sealane/wire';
import { messageOf, systemCodeOf } from '../errors.ts';
import { addressesToBind, canonicalAddress, formatAddress } from './addresses.ts';
import { DgramBinding } from './dgram-binding.ts';
import type { PacketBatch } from './packet-batch.ts';
import type { DatagramReceiver, DatagramSocket, SocketProvider } from './socket.ts';

const FREE_PORT_ATTEMPTS = 20;
/** The address is not ready for use, or its family is turned off. */
const UNUSABLE_ADDRESS = new Set<string | undefined>(['EADDRNOTAVAIL', 'EAFNOSUPPORT']);

/**
 * Sockets on `node:dgram`. It cannot tell which address a datagram came to, and a wildcard socket
 * may answer from another, so a server binds each address by itself.
 */
export const dgramSockets: SocketProvider = {
  async listen(host, port) {
    const hosts = await addressesToBind(host);
    for (let attempt = 1; ; attempt++) {
      try {
        return await bindEach(hosts, (bound) => bound[0]?.port ?? port);
      } catch (cause) {
        // The port that the first address was given may be taken on another.
        const retry = port === 0 && systemCodeOf(cause) === 'EADDRINUSE';
        if (!retry || attempt === FREE_PORT_ATTEMPTS) throw bindError(cause, host, port);
      }
    }
  },

  async connect(host, port) {
    try {
      return new DgramSocket([await DgramBinding.connect(host, port)]);
    } catch (cause) {
      const message = `cannot send to ${formatAddress(host, port)}: ${messageOf(cause)}`;
      throw new SealaneError('ERR_UNREACHABLE', message, { cause });
    }
  },

  async open() {
    try {
      return await bindEach(['0.0.0.0', '::'], () => 0);
    } catch (cause) {
      throw bindError(cause, undefined, 0);
    }
  },
};

/** Passes over addresses that cannot be used, unless none can. */
async function bindEach(
  hosts: readonly string[],
  choosePort: (bound: readonly DgramBinding[]) => number,
): Promise<DgramSocket> {
  const bound: DgramBinding[] = [];
  let failure: unknown = new Error('the machine has no such address');
  for (const host of hosts) {
    try {
      bound.push(await DgramBinding.bind(host, choosePort(bound)));
    } catch (cause) {
      failure = cause;
      if (UNUSABLE_ADDRESS.has(systemCodeOf(cause))) continue;
      await Promise.all(bound.map((binding) => binding.close()));
      throw cause;
    }
  }
  if (bound.length === 0) throw failure;
  return new DgramSocket(bound);
}

function bindError(cause: unknown, host: string | undefined, port: number): SealaneError {
  const where = `UDP port ${port}${host === undefined ? '' : ` on ${host}`}`;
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

class DgramSocket implements DatagramSocket {
  readonly port: number;
  readonly addresses: readonly string[];
  readonly #bindings = new Map<string, DgramBinding>();
  #closed: Promise<unknown> | undefined;

  constructor(bindings: readonly DgramBinding[]) {
    this.port = bindings[0].port;
    this.addresses = bindings.map((binding) => binding.host);
    for (const binding of bindings) this.#bindings.set(binding.host, binding);
  }

  receive(receiver: DatagramReceiver): void {
    for (const binding of this.#bindings.values()) binding.receiver = receiver;
  }

  routeTo(host: string, port: number): Route | undefined {
    const address = canonicalAddress(host);
    if (!address || !Number.isInteger(port) || port < 1 || port > 65_535) return undefined;
    return [...this.#bindings.values()]
      .find((binding) => isIPv6(binding.host) === isIPv6(address))
      ?.routes.get(address, port);
  }

  send(batch: PacketBatch): void {
    if (this.#closed) return;
    let slabInUse = false;
    for (let index = 0, offset = 0; index < batch.count; offset += batch.lengths[index++]) {
      const route = batch.routes[index];
      const binding = this.#bindings.get(route.localHost);
      if (binding?.send(batch.slab, offset, batch.lengths[index], route)) slabInUse = true;
    }
    if (slabInUse) batch.replaceSlab();
  }

  async close(): Promise<void> {
    this.#closed ??= Promise.all([...this.#bindings.values()].map((binding) => binding.close()));
    await this.#closed;
  }
}
