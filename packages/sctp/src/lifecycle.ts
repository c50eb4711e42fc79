import { DecodeError, NEVER, type Route } from '@sealane/wire';
import { Connection, type ConnectionParts } from './connection.ts';
import { Abort, type Ending } from './errors.ts';
import { ChunkType } from './packet/chunk.ts';
import { destinationPortOf, leadingChunk, sourcePortOf } from './packet/header.ts';
import type { VerificationTag } from './packet/numbers.ts';
import { isIntact } from './packet-reader.ts';
import type { Identity } from './procedures/announcement.ts';
import { Handshake, type HandshakeParts } from './procedures/handshake.ts';
import type { Terms } from './procedures/negotiation.ts';
import { RestartWatch } from './procedures/restart.ts';
import { negotiateSnap } from './procedures/snap.ts';
import type { RemoteEnd, SctpEvent } from './types.ts';

type State =
  | { readonly name: 'connecting'; readonly part: Handshake }
  | { readonly name: 'established'; readonly part: Connection; readonly restart: RestartWatch }
  | { readonly name: 'closed'; readonly part?: undefined };

export type AssociationParts = ConnectionParts & HandshakeParts;

/** Takes an association from its handshake, through any restarts, to its close (RFC 9260 §4). */
export class Lifecycle {
  readonly #parts: AssociationParts;
  readonly #remotePort: number;
  #state: State;
  /** The latest one. It outlives the association, for what may still be asked of it. */
  connection: Connection | undefined;
  transmitRoute: Route | undefined;
  #shutdownRequested = false;
  #awaitingDry = false;
  /** Set while events that arose in `pollTransmit` might go unnoticed. */
  #wakeAt = NEVER;

  constructor(parts: AssociationParts, remote: RemoteEnd, identity: Identity | undefined) {
    this.#parts = parts;
    this.#remotePort = remote.port;
    const part = new Handshake(parts, remote.port, remote.route, identity);
    this.#state = { name: 'connecting', part };
  }

  get route(): Route | undefined {
    const state = this.#state;
    return state.name === 'connecting' ? state.part.route : this.connection?.paths.current.route;
  }

  get localTag(): VerificationTag | undefined {
    const state = this.#state;
    return state.name === 'connecting' ? state.part.localTag : state.part?.terms.local.tag;
  }

  /** Undefined before and after. */
  get established(): Connection | undefined {
    return this.#state.name === 'established' ? this.#state.part : undefined;
  }

  get isClosed(): boolean {
    return this.#state.name === 'closed';
  }

  get acceptsMessages(): boolean {
    const shutdownState = this.connection?.shutdown.state ?? 'established';
    return !this.isClosed && !this.#shutdownRequested && shutdownState === 'established';
  }

  connect(now: number): void {
    if (this.#state.name === 'connecting') this.#state.part.connect(now);
  }

  connectWith(localInit: Uint8Array, peerInit: Uint8Array, now: number): void {
    if (this.#state.name !== 'connecting') return;
    const terms = negotiateSnap(this.#parts.settings, localInit, peerInit);
    this.#establish(terms, undefined, now, 'connected');
  }

  notifyWhenDry(): void {
    this.#awaitingDry = true;
    this.#review();
  }

  shutdown(): void {
    const state = this.#state;
    this.#shutdownRequested = true;
    if (state.name === 'established') state.part.shutdown.request();
    else if (state.part?.isListening && this.#parts.queue.isEmpty)
      this.#close({ error: undefined });
  }

  /** Anything but an Abort is a bug, ours or a message source's, and is thrown on. */
  fail(reason: unknown): void {
    if (!(reason instanceof Abort)) throw reason;
    if (!this.#state.part) return;
    this.#state.part.sendAbort(reason.abortCause);
    this.#close(reason);
  }

  handlePacket(packet: Uint8Array, now: number, route: Route | undefined): void {
    if (!isIntact(packet, this.#parts.settings, this.#parts.counters)) return;
    try {
      this.#dispatch(packet, now, route);
    } catch (error) {
      if (error instanceof DecodeError) this.#parts.counters.discards.malformed++;
      else this.fail(error);
    }
    this.#review();
  }

  handleTimeout(now: number): void {
    this.#wakeAt = NEVER;
    this.#parts.delivery.handleTimeout(now);
    this.#state.part?.handleTimeout(now);
    this.#review();
  }

  pollEvent(): SctpEvent | undefined {
    this.#wakeAt = NEVER;
    return this.#parts.events.shift();
  }

  pollTransmit(buffer: Uint8Array, now: number, offset: number): number {
    const ready = this.#parts.outbox.shift();
    if (ready) {
      buffer.set(ready.bytes, offset);
      this.transmitRoute = ready.route;
      return ready.bytes.length;
    }
    if (this.#state.name !== 'established') return 0;
    const connection = this.#state.part;
    const eventCount = this.#parts.events.length;
    try {
      const length = connection.composer.write(buffer, offset, now, this.#awaitingDry);
      this.transmitRoute = connection.composer.route;
      this.#review();
      if (length === 0 && this.#parts.events.length > eventCount) this.#wakeAt = now;
      return length;
    } catch (error) {
      this.fail(error);
      return this.pollTransmit(buffer, now, offset);
    }
  }

  nextDeadline(): number {
    const { part } = this.#state;
    return part ? Math.min(part.deadline, this.#parts.delivery.deadline, this.#wakeAt) : NEVER;
  }

  #dispatch(packet: Uint8Array, now: number, route: Route | undefined): void {
    const state = this.#state;
    const type = packet[leadingChunk(packet)];
    const ours =
      sourcePortOf(packet) === this.#remotePort &&
      destinationPortOf(packet) === this.#parts.settings.localPort;
    if (state.name === 'closed' || !ours) {
      this.#parts.responder.answerOutOfTheBlue({ packet, route, now });
    } else if (state.name === 'connecting') {
      const terms = state.part.handlePacket({ packet, route, now });
      if (!terms) return;
      this.#establish(terms, route, now, 'connected').handleHandshakePacket(packet, now, route);
    } else if (type === ChunkType.init) {
      state.restart.handleInit({ packet, route, now });
    } else if (type === ChunkType.cookieEcho) {
      const verdict = state.restart.handleCookieEcho({ packet, route, now });
      if (!verdict) return;
      const connection =
        verdict === 'duplicate' ? state.part : this.#establish(verdict, route, now, 'restarted');
      connection.handleHandshakePacket(packet, now, route);
    } else {
      state.part.handlePacket(packet, now, route);
    }
  }

  #establish(
    terms: Terms,
    route: Route | undefined,
    now: number,
    type: 'connected' | 'restarted',
  ): Connection {
    const { queue, events } = this.#parts;
    this.connection?.giveWay();
    // The packet knows our own address and a NAT's port best, but may not bring in another host.
    const host = route?.remoteHost;
    const known = this.connection?.paths.isConfirmed(host) ?? host === this.route?.remoteHost;
    const remote = { port: this.#remotePort, route: known ? route : (this.route ?? route) };
    const connection = new Connection(this.#parts, terms, remote, now);
    const restart = new RestartWatch(this.#parts, connection);
    this.connection = connection;
    this.#state = { name: 'established', part: connection, restart };
    events.push({ type });
    connection.paths.update(now);

    const streamIds = queue.dropFrom(type === 'restarted' ? 0 : terms.outboundStreams);
    // After a restart every stream is as good as reset.
    const performed = type === 'restarted';
    if (streamIds.length > 0) events.push({ type: 'outgoing-reset', streamIds, performed });
    if (this.#shutdownRequested) connection.shutdown.request();
    return connection;
  }

  /** Notices what the last input has brought about. */
  #review(): void {
    const state = this.#state;
    if (state.name === 'closed') return;
    if (this.#awaitingDry && (this.connection?.sender.isDry ?? this.#parts.queue.isEmpty)) {
      this.#awaitingDry = false;
      this.#parts.events.push({ type: 'sender-dry' });
    }
    if (state.part.ending) this.#close(state.part.ending);
  }

  #close({ error }: Ending): void {
    this.#state = { name: 'closed' };
    this.connection?.authenticator?.destroy();
    this.#parts.keys.wipe();
    this.#parts.delivery.growth?.close();
    this.#parts.queue.dropFrom(0);
    this.#parts.events.push({ type: 'closed', error });
  }
}
