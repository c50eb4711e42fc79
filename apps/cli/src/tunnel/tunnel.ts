// Joins DTLS over SCTP to plain SCTP, for `sealane tunnel`.
import {
  type ConnectOptions,
  connect,
  type ListenOptions,
  listen,
  type Peer,
  SealaneError,
} from '@sealane/runtime';
import {
  checkCarrier,
  type Entrance,
  type Leg,
  type PlainOptions,
  PlainSctp,
  Security,
} from '@sealane/runtime/plain';
import { onAbort, toSealaneError } from '@sealane/runtime/support';
import { Relay } from './relay.ts';

const DEFAULT_MAX_PEERS = 1024;
const CLOSE_TIMEOUT = 5000;

/**
 * Without I-DATA messages arrive one after another. Two long ones that alternate could not be
 * passed on in bounded memory to a side that lacks it.
 */
const SECURE_LEG = { channels: false, allowHalfOpen: true, interleaving: false } as const;

export type TunnelEvent = { readonly client: Peer['remote'] } & (
  | { readonly type: 'opened'; readonly securePeer: Peer }
  | { readonly type: 'warning'; readonly error: SealaneError }
  /** Also for a client that was refused, or whose target could not be reached. */
  | { readonly type: 'closed'; readonly error: SealaneError | undefined }
);

export type TunnelOptions = {
  readonly plain: PlainOptions;
  readonly maxPeers?: number | undefined;
  /** It must not throw. */
  onEvent(event: TunnelEvent): void;
} & (
  | { readonly listens: 'secure'; readonly secure: ListenOptions }
  | { readonly listens: 'plain'; readonly secure: ConnectOptions }
);

export interface Tunnel {
  readonly port: number;
  /** Closes every association, aborts those that are left after 5 seconds, and frees the port. */
  close(): Promise<void>;
}

/** For each client, opens one association to the target. */
export async function openTunnel(options: TunnelOptions): Promise<Tunnel> {
  const { maxPeers = DEFAULT_MAX_PEERS, onEvent } = options;
  const plain = new PlainSctp(options.plain);
  const clients = new Clients(maxPeers, onEvent);
  let entrance: Entrance;

  if (options.listens === 'secure') {
    await checkCarrier(options.plain);
    const listener = await listen({ ...options.secure, ...SECURE_LEG, maxPeers });
    void (async (): Promise<void> => {
      for await (const securePeer of listener) {
        clients.add(securePeer, async (signal) => ({
          target: await plain.connect(signal),
          securePeer,
        }));
      }
    })();
    entrance = listener;
  } else {
    const { secure } = options;
    // A wrong key should stop the tunnel now, and not its first client.
    new Security(secure);
    await checkCarrier(secure);
    entrance = await plain.listen(maxPeers, (client) => {
      clients.add(client, async (signal) => {
        const securePeer = await connect({ ...secure, ...SECURE_LEG, signal });
        return { target: securePeer, securePeer };
      });
    });
  }

  return {
    port: entrance.port,
    async close() {
      await clients.close();
      await entrance.close();
    },
  };
}

type Dial = (signal: AbortSignal) => Promise<{ target: Leg; securePeer: Peer }>;

/** A client counts until its target has closed too, which may be long after it has itself. */
class Clients {
  readonly #limit: number;
  readonly #report: TunnelOptions['onEvent'];
  readonly #served = new Map<Leg, Promise<void>>();
  readonly #outOfTime = new AbortController();
  #isClosed = false;

  constructor(limit: number, report: TunnelOptions['onEvent']) {
    this.#limit = limit;
    this.#report = report;
  }

  add(leg: Leg, dial: Dial): void {
    const client = leg.remote;
    if (this.#isClosed || this.#served.size >= this.#limit) {
      const error = this.#isClosed
        ? closingError()
        : new SealaneError('ERR_TOO_MANY_PEERS', `the tunnel has its ${this.#limit} peers`);
      leg.abort(error.message);
      this.#report({ type: 'closed', client, error });
      return;
    }
    const served = this.#serve(leg, dial).then((error) => {
      this.#served.delete(leg);
      this.#report({ type: 'closed', client, error });
    });
    this.#served.set(leg, served);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    const timer = setTimeout(() => this.#outOfTime.abort(closingError()), CLOSE_TIMEOUT);
    for (const leg of this.#served.keys()) void leg.close();
    await Promise.all(this.#served.values());
    clearTimeout(timer);
  }

  async #serve(leg: Leg, dial: Dial): Promise<SealaneError | undefined> {
    const client = leg.remote;
    const { signal } = this.#outOfTime;
    let dialled: Awaited<ReturnType<Dial>>;
    try {
      dialled = await dial(signal);
    } catch (cause) {
      // The target's address and the reason are not the client's business.
      leg.abort('the tunnel could not reach its target');
      return toSealaneError(cause, 'ERR_UNREACHABLE', 'cannot reach the target');
    }

    const { target, securePeer } = dialled;
    this.#report({ type: 'opened', client, securePeer });
    const stopListening = onAbort(signal, () => {
      for (const each of [leg, target]) each.abort(closingError().message);
    });
    const relay = new Relay(leg, target, (error) => {
      this.#report({ type: 'warning', client, error });
    });
    return relay.run().finally(stopListening);
  }
}

function closingError(): SealaneError {
  return new SealaneError('ERR_LISTENER_CLOSED', 'the tunnel is closing');
}
