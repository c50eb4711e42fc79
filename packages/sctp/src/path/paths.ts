import { NEVER, type Queue, type Route } from '@sealane/wire';
import type { Authenticator } from '../auth/authenticator.ts';
import { ChunkType } from '../packet/chunk.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { Terms } from '../procedures/negotiation.ts';
import type { Settings } from '../settings.ts';
import type { PathState, SctpEvent } from '../types.ts';
import { AddressBook } from './address-book.ts';
import { ErrorCounter } from './error-counter.ts';
import { Path } from './path.ts';

export interface PathsOptions {
  readonly terms: Terms;
  readonly authenticator: Authenticator | undefined;
  /** That of the handshake. */
  readonly route: Route | undefined;
}

/** The paths of an association: which are alive, and which carries data (RFC 9260 §6.4, §8). */
export class Paths {
  /** Without it there is one path, for good. */
  readonly addresses: AddressBook | undefined;
  /** The largest DATA chunk. One that has a TSN cannot be cut again, so it fits the base size. */
  readonly maxChunkSize: number;
  all: readonly Path[];
  primary: Path;
  /** The primary while it answers. It is unconfirmed only if all are. */
  current: Path;
  /** Those of the confirmed paths. A change makes a new list. */
  routes: readonly Route[] = [];
  readonly #settings: Settings;
  readonly #events: Queue<SctpEvent>;
  /** Of the AUTH chunk that goes before data. */
  readonly #authLength: number;
  readonly #errors: ErrorCounter;
  /** Until `handleTimeout` has counted it. */
  #hasTimedOut = false;
  #probing = true;

  constructor(settings: Settings, events: Queue<SctpEvent>, options: PathsOptions, now: number) {
    const { terms, authenticator, route } = options;
    const dataType = terms.interleaving ? ChunkType.iData : ChunkType.data;
    if (route && settings.localAddresses) {
      this.addresses = new AddressBook(route, settings.localAddresses, terms.peerAddresses ?? []);
    }
    this.#settings = settings;
    this.#events = events;
    this.#errors = new ErrorCounter(settings.timers);
    this.#authLength = authenticator?.overheadFor(dataType) ?? 0;
    this.primary = new Path(settings, route, this.#authLength, now);
    this.current = this.primary;
    this.all = [this.primary];
    this.maxChunkSize = this.primary.segmentSize;
    this.#listRoutes();
  }

  /** §8.1: the peer is unreachable. */
  get failed(): boolean {
    return this.#errors.isOverLimit;
  }

  get deadline(): number {
    let deadline = NEVER;
    for (const path of this.all) deadline = Math.min(deadline, path.deadline);
    return deadline;
  }

  /** Whether the peer has been shown to be at this address. */
  isConfirmed(remoteHost: string | undefined): boolean {
    return this.all.some((path) => path.confirmed && path.route?.remoteHost === remoteHost);
  }

  /**
   * RFC 5061 §5.3.1: no ABORT counts at an address that we are deleting. A reflected one counts only
   * on the current path, since a probe may have reached a stranger.
   */
  heedsAbort(route: Route | undefined, reflected: boolean): boolean {
    if (!this.addresses || !route) return true;
    if (!reflected) return this.addresses.local.has(route.localHost);
    const { localHost, remoteHost } = this.current.route ?? route;
    return route.localHost === localHost && route.remoteHost === remoteHost;
  }

  /** Something that we sent on this path went unanswered. `handleTimeout` must follow. */
  noteTimeout(path: Path): void {
    this.#hasTimedOut = true;
    this.#blame(path);
  }

  /** The peer lives. That speaks for a path only if we know which one `reached` it. */
  noteAnswer(reached?: Path): void {
    this.#errors.reset();
    const path = this.all.length === 1 ? this.current : reached;
    if (path && path.errors > 0) this.#setErrors(path, 0);
  }

  /** Returns whether there is a path to that address. */
  setPrimary(remoteHost: string): boolean {
    const path = this.all.find(({ route }) => route?.remoteHost === remoteHost);
    this.primary = path ?? this.primary;
    this.#choose();
    return path !== undefined;
  }

  move(path: Path, route: Route): void {
    path.route = route;
    this.#listRoutes();
  }

  /** Makes the paths match the address book, which must leave one. Returns those that are gone. */
  update(now: number): Path[] {
    const { addresses } = this;
    if (!addresses) return [];
    const isListed = ({ route }: Path): boolean =>
      !!route && addresses.local.has(route.localHost) && addresses.remote.has(route.remoteHost);
    const removed = this.all.filter((path) => !isListed(path));
    const confirmed = this.routes.filter(({ remoteHost }) => addresses.remote.has(remoteHost));
    this.all = this.all.filter(isListed);
    for (;;) {
      const route = addresses.findMissingRoute(
        this.all.flatMap((path) => path.route ?? []),
        confirmed,
      );
      if (!route) break;
      this.add(route, now);
    }
    for (const path of removed) this.#report(path, 'removed');
    if (removed.includes(this.primary))
      this.primary = this.all.find((path) => path.confirmed) ?? this.all[0];
    if (removed.includes(this.current)) this.current = this.primary;
    this.#listRoutes();
    this.#choose();
    return removed;
  }

  add(route: Route, now: number): void {
    const path = new Path(this.#settings, route, this.#authLength, now);
    path.confirmed = this.routes.some(({ remoteHost }) => remoteHost === route.remoteHost);
    // §5.4, HB.Max.Burst: strangers' addresses are tried one a timeout.
    const waiting = this.all.filter(({ confirmed }) => !confirmed).length;
    if (!this.#probing) path.heartbeat.stop();
    else path.heartbeat.schedule(now, path.confirmed ? 0 : waiting * path.roundTrip.timeout);
    this.all = [...this.all, path];
    this.#report(path, path.state);
  }

  handleTimeout(now: number): void {
    for (const path of this.all) {
      path.throttle.pause.expire(now);
      path.tailProbe.handleTimeout(now);
      path.mtu?.handleTimeout(now);
      if (!path.heartbeat.handleTimeout(now)) continue;
      // §8.1: a spare path's silence is not the peer's.
      if (path === this.current) this.#hasTimedOut = true;
      this.#blame(path);
      if (path.isGivenUp && path !== this.current) path.heartbeat.postpone(now);
    }
    if (this.#hasTimedOut) this.#errors.noteTimeout(now);
    this.#hasTimedOut = false;
  }

  /** Whether this is the Heartbeat Info of a probe of ours that is still out. */
  awaits(info: Uint8Array): boolean {
    return this.all.some(({ heartbeat, mtu }) => heartbeat.awaits(info) || mtu?.awaits(info));
  }

  handleHeartbeatAck(info: Uint8Array, now: number): void {
    for (const path of this.all) {
      path.mtu?.handleAck(info, now);
      if (!path.heartbeat.handleAck(info, now)) continue;
      // §8.1: heartbeats that pass must not keep alive an association whose data does not.
      if (!this.current.retransmissionTimer.running) this.#errors.reset();
      const wasConfirmed = path.confirmed;
      this.#setErrors(path, 0, true);
      if (wasConfirmed) continue;
      if (!this.#probing) path.heartbeat.stop();
      this.#listRoutes();
      this.update(now);
    }
  }

  /** Fills an empty packet with a probe that has to go alone, and returns its path. */
  writeProbe(packet: PacketWriter, now: number): Path | undefined {
    for (const path of this.all) {
      path.heartbeat.write(packet, now);
      if (packet.isEmpty && this.#probing && path === this.current && path.state === 'active') {
        path.mtu?.write(packet, path.roundTrip.timeout, now);
      }
      if (!packet.isEmpty) return path;
    }
    return undefined;
  }

  /** §8.3: heartbeats end with SHUTDOWN, unless it has no confirmed address to go to. */
  stopProbing(): void {
    this.#probing = false;
    if (this.current.confirmed) for (const path of this.all) path.heartbeat.stop();
  }

  #blame(path: Path): void {
    path.roundTrip.backOff();
    if (this.all.includes(path)) this.#setErrors(path, path.errors + 1);
  }

  #setErrors(path: Path, errors: number, confirmed = path.confirmed): void {
    const before = path.state;
    path.errors = errors;
    path.confirmed = confirmed;
    if (path.state !== before) this.#report(path, path.state);
    this.#choose();
  }

  /** RFC 7829 §3.2 and §4: the fewest timeouts win, and among equals the primary. */
  #choose(): void {
    let best = this.primary.state === 'active' ? this.primary : this.current;
    for (const path of this.all) {
      if (path.confirmed && (!best.confirmed || path.errors < best.errors)) best = path;
    }
    this.current = best;
    // Nothing else can be sent, and no other timer runs, until an address is confirmed.
    if (!best.confirmed) best.heartbeat.insist();
    if (this.#settings.timers.heartbeatInterval === NEVER) return;
    for (const path of this.all) {
      if (path !== best && path.state === 'potentially-failed') path.heartbeat.probe();
    }
  }

  #listRoutes(): void {
    this.routes = this.all.flatMap(({ confirmed, route }) => (confirmed && route ? route : []));
  }

  #report({ route }: Path, state: PathState | 'removed'): void {
    if (!this.addresses || !route) return;
    const { localHost, remoteHost } = route;
    this.#events.push({ type: 'path', localHost, remoteHost, state });
  }
}
