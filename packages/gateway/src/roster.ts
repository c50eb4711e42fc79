import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import { SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { AuthenticatedCaller } from './access/authenticated-caller.ts';
import { networkOf } from './access/network.ts';
import type { Limits } from './limits.ts';
import type { Metrics, Traffic } from './metrics.ts';
import { Tally } from './tally.ts';

/** How long a connection that the gateway ends has to take what is queued for it. */
export const CLOSE_GRACE = 2000;

/** So that a drain does not hold the event loop, however many are connected. */
const DISMISSALS_PER_TURN = 100;

/** A peer, a WebSocket or an event stream. */
export interface Connection {
  /** Never rejects. */
  readonly closed: Promise<unknown>;
  /** Has it closed within `CLOSE_GRACE`. */
  close(reason: SealaneError): void;
  traffic(): Traffic;
}

export function draining(): SealaneError {
  return new SealaneError('ERR_DRAINING', 'the gateway is shutting down: connect again');
}

/** Everyone who is connected to this node. It keeps their number within the limits. */
export class Roster {
  readonly #limits: Limits;
  readonly #metrics: Metrics;
  readonly #log: FastifyBaseLogger;
  readonly #connections = new Map<AuthenticatedCaller, Connection>();
  readonly #byIdentity = new Tally();
  readonly #byNetwork = new Tally();
  #isOpen = true;

  constructor(limits: Limits, metrics: Metrics, log: FastifyBaseLogger) {
    this.#limits = limits;
    this.#metrics = metrics;
    this.#log = log;
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** Why there is no place for the caller, if there is none. Call `add` in the same tick. */
  refusalOf(caller: AuthenticatedCaller, address: string | undefined): SealaneError | undefined {
    const { maxPeers, maxPeersPerIdentity, maxPeersPerAddress } = this.#limits;
    if (!this.#isOpen) return draining();
    const hasIdentity = caller.identity.kind !== 'anonymous';
    if (hasIdentity && this.#byIdentity.get(caller.principal) >= maxPeersPerIdentity) {
      return tooMany('ERR_TOO_MANY_PEERS_FOR_IDENTITY', 'this identity', maxPeersPerIdentity);
    }
    if (this.#byNetwork.get(networkOf(address)) >= maxPeersPerAddress) {
      return tooMany('ERR_TOO_MANY_PEERS_FROM_ADDRESS', 'this address', maxPeersPerAddress);
    }
    if (this.#connections.size < maxPeers) return undefined;
    return tooMany('ERR_TOO_MANY_PEERS', 'the gateway', maxPeers);
  }

  /** Holds a place until the connection closes, and closes it when its caller is ended. */
  add(caller: AuthenticatedCaller, address: string | undefined, connection: Connection): void {
    const network = networkOf(address);
    this.#connections.set(caller, connection);
    this.#byIdentity.add(caller.principal, 1);
    this.#byNetwork.add(network, 1);
    this.#metrics.watch(connection, caller.transport);
    caller.ended.addEventListener('abort', () => {
      const reason: SealaneError = caller.ended.reason;
      this.#metrics.cutOff(reason.code);
      const peer = { transport: caller.transport, name: caller.name };
      this.#log.info({ peer, code: reason.code }, 'peer cut off');
      // Other listeners may have a last word to queue.
      queueMicrotask(() => connection.close(reason));
    });
    const stopWatching = caller.watchExpiry();

    void connection.closed.then(() => {
      stopWatching();
      this.#connections.delete(caller);
      this.#byIdentity.add(caller.principal, -1);
      this.#byNetwork.add(network, -1);
      this.#metrics.retire(connection, caller.transport);
    });
  }

  stopAdmitting(): void {
    this.#isOpen = false;
  }

  /** Ends those who have not left after `linger` milliseconds, and resolves when all have gone. */
  async dismiss(linger: number): Promise<void> {
    const gone = Promise.all(Array.from(this.#connections.values(), ({ closed }) => closed));
    await Promise.race([gone, delay(linger, undefined, { ref: false })]);
    const reason = draining();
    let count = 0;
    for (const caller of this.#connections.keys()) {
      caller.end(reason);
      if (++count % DISMISSALS_PER_TURN === 0) await nextTurn();
    }
    await gone;
  }
}

function tooMany(code: SealaneErrorCode, subject: string, limit: number): SealaneError {
  return new SealaneError(code, `${subject} has its limit of ${limit} peers: close one, or wait`);
}
