import { SealaneError } from '@sealane/wire';
import { messageOf, systemCodeOf } from '../errors.ts';
import { expandWildcards, formatAddress, hostsToBind, WILDCARDS } from './addresses.ts';
import { type Binder, type Binding, bindError } from './binding.ts';
import { BoundSocket } from './bound-socket.ts';
import type { SocketProvider } from './socket.ts';

const FREE_PORT_ATTEMPTS = 20;
/** The address is not ready for use, or its family is turned off. */
const UNUSABLE_ADDRESS = new Set<string | undefined>(['EADDRNOTAVAIL', 'EAFNOSUPPORT']);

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
      if (binder.answersOnWildcard) return bindOnePort(wanted, port, 'any', host);
      const socket = await bindOnePort(expandWildcards(wanted), port, 'any', host);
      if (wanted.some((address) => WILDCARDS.includes(address))) socket.follow(wanted);
      return socket;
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
