import { createRoute, type Route } from '@sealane/wire';

/** Nothing says when a peer has gone, so the cache starts afresh after this many milliseconds. */
const MAX_AGE = 60_000;

/**
 * Gives the same Route for each datagram from one address, so that its key is built and hashed
 * once. Routes are compared by key, so forgetting one is harmless.
 */
export class RouteCache {
  readonly #localHost: string;
  readonly #capacity: number;
  readonly #byHost = new Map<string, Map<number, Route>>();
  #size = 0;
  #expiresAt = 0;
  #latest: Route | undefined;

  constructor(localHost: string, capacity = 32_768) {
    this.#localHost = localHost;
    this.#capacity = capacity;
  }

  get(host: string, port: number): Route {
    if (this.#latest?.remotePort !== port || this.#latest.remoteHost !== host) {
      this.#latest = this.#byHost.get(host)?.get(port) ?? this.#add(host, port);
    }
    return this.#latest;
  }

  #add(host: string, port: number): Route {
    const now = performance.now();
    if (this.#size === this.#capacity || now >= this.#expiresAt) {
      this.#expiresAt = now + MAX_AGE;
      this.#byHost.clear();
      this.#size = 0;
    }
    const route = createRoute(this.#localHost, host, port);
    this.#byHost.set(host, (this.#byHost.get(host) ?? new Map()).set(port, route));
    this.#size++;
    return route;
  }
}
