import { randomInt } from 'node:crypto';
import type { Addon, Handle } from './addon.ts';
import { PATH_WORDS, PathField } from './runs.ts';

/** The addresses of a datagram, as the protocols name them. */
export interface RouteLike {
  readonly localHost: string;
  readonly remoteHost: string;
  readonly remotePort: number;
}

const DEFAULT_CAPACITY = 32_768;
/** Nothing says when a peer has gone, so the table starts afresh after this many milliseconds. */
const MAX_AGE = 60_000;
/** Unknown to senders, so that they cannot choose addresses that push out another's route. */
const HASH_SEED = randomInt(2 ** 30);

/** The addon reads and writes paths here. */
const scratch = new Int32Array(PATH_WORDS);
const scratchBytes = new Uint8Array(scratch.buffer);

/** A route that also holds its addresses as the addon takes them. */
export class NativeRoute {
  readonly localHost: string;
  readonly remoteHost: string;
  readonly remotePort: number;
  readonly key: string;
  readonly path: Int32Array;
  readonly table: RouteTable;

  constructor(table: RouteTable, path: Int32Array, localHost: string, remoteHost: string) {
    this.localHost = localHost;
    this.remoteHost = remoteHost;
    this.remotePort = path[PathField.remotePort];
    this.key = `${localHost} ${remoteHost} ${this.remotePort}`;
    this.path = path;
    this.table = table;
  }
}

/**
 * Gives the same route for each datagram of one path, without making a string. Routes are compared
 * by key, so forgetting one is harmless.
 */
export class RouteTable {
  /** The socket's own address. */
  readonly host: string;
  readonly port: number;
  readonly #addon: Addon;
  readonly #addressLength: number;
  readonly #capacity: number;
  readonly #byHash = new Map<number, NativeRoute>();
  #expiresAt = 0;
  #adopted: WeakMap<RouteLike, NativeRoute> | undefined;

  constructor(addon: Addon, socket: Handle, family: 4 | 6, capacity = DEFAULT_CAPACITY) {
    this.#addon = addon;
    this.#addressLength = family === 4 ? 4 : 16;
    this.#capacity = capacity;
    addon.ownPath(socket, scratchBytes);
    this.host = this.#hostInScratch(PathField.remote);
    this.port = scratch[PathField.remotePort];
  }

  /** The route for the path at `start`. */
  find(words: Int32Array, start: number): NativeRoute {
    const hash = hashPath(words, start);
    const known = this.#byHash.get(hash);
    if (known && isSamePath(known.path, words, start)) return known;
    const now = performance.now();
    if (this.#byHash.size >= this.#capacity || now >= this.#expiresAt) {
      this.#byHash.clear();
      this.#expiresAt = now + MAX_AGE;
    }
    const route = this.#create(words.slice(start, start + PATH_WORDS));
    this.#byHash.set(hash, route);
    return route;
  }

  /** The kernel chooses the source address. */
  to(host: string, port: number): NativeRoute {
    this.#addon.parsePath(host, port, scratchBytes);
    return this.find(scratch, 0);
  }

  /** Ours for a route that may have been made elsewhere, unless it leaves from another socket. */
  own(route: RouteLike): NativeRoute | undefined {
    if (route instanceof NativeRoute) return route.table === this ? route : undefined;
    if (route.localHost !== this.host) return undefined;
    if (route.remoteHost.includes(':') !== this.host.includes(':')) return undefined;
    this.#adopted ??= new WeakMap();
    let adopted = this.#adopted.get(route);
    if (!adopted) {
      adopted = this.to(route.remoteHost, route.remotePort);
      this.#adopted.set(route, adopted);
    }
    return adopted;
  }

  #create(path: Int32Array): NativeRoute {
    scratch.set(path);
    const namesLocal = path.some((word, index) => index >= PathField.local && word !== 0);
    const localHost = namesLocal ? this.#hostInScratch(PathField.local) : this.host;
    return new NativeRoute(this, path, localHost, this.#hostInScratch(PathField.remote));
  }

  #hostInScratch(field: number): string {
    const start = field * scratch.BYTES_PER_ELEMENT;
    const address = scratchBytes.subarray(start, start + this.#addressLength);
    return this.#addon.formatHost(address, scratch[PathField.scope] >>> 0);
  }
}

/** Thirty bits, so that V8 keeps it as a small integer. */
function hashPath(words: Int32Array, start: number): number {
  let hash = HASH_SEED;
  for (let index = 0; index < PATH_WORDS; index++) {
    hash = Math.imul(hash ^ words[start + index], 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash >>> 2;
}

function isSamePath(path: Int32Array, words: Int32Array, start: number): boolean {
  for (let index = 0; index < PATH_WORDS; index++) {
    if (path[index] !== words[start + index]) return false;
  }
  return true;
}
