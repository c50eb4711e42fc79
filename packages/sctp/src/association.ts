import {
  DecodeError,
  type Machine,
  type MessageSource,
  type MessageTransport,
  NEVER,
  Queue,
  type Route,
  SealaneError,
} from '@sealane/wire';
import { KeyRing } from './auth/key-ring.ts';
import { Connection, type ConnectionParts } from './connection.ts';
import { Counters } from './counters.ts';
import { Abort, checkInteger, type Ending, invalidArgument } from './errors.ts';
import { Outbox } from './outbox.ts';
import { ChunkType } from './packet/chunk.ts';
import { destinationPortOf, leadingChunk, sourcePortOf } from './packet/header.ts';
import type { KeyId, StreamId, VerificationTag } from './packet/numbers.ts';
import { isIntact } from './packet-reader.ts';
import type { Identity } from './procedures/announcement.ts';
import { CookieJar } from './procedures/cookie.ts';
import { Handshake, type HandshakeParts } from './procedures/handshake.ts';
import type { Terms } from './procedures/negotiation.ts';
import { Responder } from './procedures/responder.ts';
import { RestartWatch } from './procedures/restart.ts';
import { negotiateSnap } from './procedures/snap.ts';
import { Delivery } from './receive/delivery.ts';
import { checkMessage, OutgoingMessage } from './send/outgoing-message.ts';
import { SendQueue } from './send/send-queue.ts';
import { checkAddress, MAX_UINT16, resolveSettings, type Settings } from './settings.ts';
import { collectStats } from './stats.ts';
import type {
  AddressAction,
  PeerCapabilities,
  SctpEvent,
  SctpMessageOptions,
  SctpOptions,
  SctpStats,
  StreamRequest,
} from './types.ts';

const MAX_WAITING_ANSWERS = 8;

type State =
  | { readonly name: 'connecting'; readonly part: Handshake }
  | { readonly name: 'established'; readonly part: Connection; readonly restart: RestartWatch }
  | { readonly name: 'closed'; readonly part?: undefined };

/** What an SctpEndpoint shares with an association of its own. */
export interface Heritage {
  readonly settings: Settings;
  readonly cookies: CookieJar;
  /** From the cookie that the association is about to be given. */
  readonly identity?: Identity | undefined;
}

/**
 * One SCTP association. It answers an INIT from its peer, and `connect` sends one; both sides may.
 * Drive it as any `Machine`.
 *
 * @example
 * const options = { crypto, lowerLayer: 'dtls', localPort: 5000, maxPacketSize: 1160 } as const;
 * const association = new Association(options, { port: 5000 });
 * association.connect(now);
 * association.send({ streamId: 0, ppid: 53 }, bytes, now);
 */
export class Association implements Machine<SctpEvent>, MessageTransport {
  readonly remotePort: number;
  readonly #parts: ConnectionParts & HandshakeParts;
  #state: State;
  /** The latest one. It outlives the association, for what may still be asked of it. */
  #connection: Connection | undefined;
  #transmitRoute: Route | undefined;
  #shutdownRequested = false;
  #awaitingDry = false;
  /** Set while events that arose in `pollTransmit` might go unnoticed. */
  #wakeAt = NEVER;

  constructor(
    options: SctpOptions,
    remote: { readonly port: number; readonly route?: Route | undefined },
    heritage?: Heritage,
  ) {
    const settings = heritage?.settings ?? resolveSettings(options);
    const cookies = heritage?.cookies ?? new CookieJar(settings.crypto);
    const counters = new Counters();
    const events = new Queue<SctpEvent>();
    const outbox = new Outbox(settings, counters, MAX_WAITING_ANSWERS);
    this.remotePort = checkInteger('the remote port', remote.port, 1, MAX_UINT16);
    this.#parts = {
      settings,
      counters,
      events,
      outbox,
      keys: new KeyRing(),
      queue: new SendQueue(settings.scheduler, events),
      delivery: new Delivery(settings, events, counters),
      responder: new Responder(settings, cookies, outbox, counters),
    };
    const part = new Handshake(this.#parts, remote.port, remote.route, heritage?.identity);
    this.#state = { name: 'connecting', part };
  }

  /** Known from `connected` on. */
  get peer(): PeerCapabilities | undefined {
    return this.#connection?.terms.capabilities;
  }

  get route(): Route | undefined {
    const state = this.#state;
    return state.name === 'connecting' ? state.part.route : this.#connection?.paths.current.route;
  }

  /** Where the peer is known to be, as opposed to where it says it is. */
  get confirmedRoutes(): readonly Route[] {
    return this.#connection?.paths.routes ?? (this.route ? [this.route] : []);
  }

  get transmitRoute(): Route | undefined {
    return this.#transmitRoute;
  }

  /** The verification tag of the packets that are for it. Undefined once it has closed. */
  get localTag(): VerificationTag | undefined {
    const state = this.#state;
    return state.name === 'connecting' ? state.part.localTag : state.part?.terms.local.tag;
  }

  /** Whether I-DATA was negotiated. */
  get interleaving(): boolean {
    return this.#connection?.terms.interleaving ?? false;
  }

  get streamCount(): number {
    return this.#connection?.reconfiguration.streamCount ?? this.#parts.settings.streams;
  }

  /** About how much memory the peer's data takes, with what is delivered and not yet released. */
  get heldBytes(): number {
    return this.#parts.delivery.window.held + (this.#connection?.receiverBookkeeping ?? 0);
  }

  /** It does not wrap. */
  get tsnsSent(): number {
    return this.#parts.counters.tsnsSent;
  }

  /** All data is acknowledged both ways, and at most the peer's SHUTDOWN COMPLETE is missing. */
  get shutdownAcknowledged(): boolean {
    return this.#connection?.shutdown.isAcknowledged ?? false;
  }

  /**
   * A chunk of the peer's has not arrived, although a later one has.
   * @internal
   */
  get isMissingData(): boolean {
    return this.#connection?.isMissingData ?? false;
  }

  /** @internal A chunk that came under SCTP-AUTH's key 0 lies beyond one that has not arrived. */
  get hasEmptyKeyDataAhead(): boolean {
    return this.#connection?.hasEmptyKeyDataAhead ?? false;
  }

  connect(now: number): void {
    if (this.#state.name === 'connecting') this.#state.part.connect(now);
  }

  /** SNAP: both INIT chunks went by another way, so the association begins established. */
  connectWith(localInit: Uint8Array, peerInit: Uint8Array, now: number): void {
    if (this.#state.name !== 'connecting') return;
    const terms = negotiateSnap(this.#parts.settings, localInit, peerInit);
    this.#establish(terms, undefined, now, 'connected');
  }

  send(options: SctpMessageOptions, payload: Uint8Array | MessageSource, now: number): void {
    const shutdownState = this.#connection?.shutdown.state ?? 'established';
    if (
      this.#state.name === 'closed' ||
      this.#shutdownRequested ||
      shutdownState !== 'established'
    ) {
      throw new SealaneError('ERR_SCTP_CLOSED', 'the association is closed or closing');
    }
    this.#checkStream(options.streamId);
    checkMessage(options, payload);
    this.#parts.queue.push(new OutgoingMessage(options, payload, now));
  }

  resume(streamId: number): void {
    this.#parts.queue.resume(streamId as StreamId);
  }

  /** Of the bytes given to `send` as a Uint8Array, those that have not yet left. */
  bufferedAmount(streamId: number): number {
    return this.#parts.queue.bufferedAmount(streamId as StreamId);
  }

  /** Asks for one 'sender-dry' event, as soon as nothing is queued or outstanding. */
  notifyWhenDry(): void {
    this.#awaitingDry = true;
    this.#review();
  }

  release(cost: number): void {
    this.#parts.delivery.window.release(cost);
  }

  resetStream(streamId: number, _now: number): void {
    if (this.#state.name === 'closed') return;
    this.#checkStream(streamId);
    this.#parts.queue.beginReset(streamId as StreamId);
  }

  /** Asks the peer to reset its streams, or for more streams. 'reconfigured' brings the answer. */
  reconfigure(request: StreamRequest): void {
    if (this.#state.name !== 'established') {
      throw new SealaneError('ERR_SCTP_CLOSED', 'the association is not established');
    }
    this.#state.part.reconfiguration.request(request);
  }

  shutdown(_now: number): void {
    const state = this.#state;
    this.#shutdownRequested = true;
    if (state.name === 'established') state.part.shutdown.request();
    else if (state.part?.isListening && this.#parts.queue.isEmpty)
      this.#close({ error: undefined });
  }

  abort(error: SealaneError, _now: number): void {
    this.#fail(new Abort(error));
  }

  /**
   * Adds an SCTP-AUTH key, or replaces it. Key 0, which is empty, exists and is active at first.
   * `mistaken` is what a misconfigured peer would hold instead: see 'peer-mistook-key'.
   */
  addKey(id: number, secret: Uint8Array, mistaken?: Uint8Array): void {
    this.#parts.keys.add(this.#checkKey(id), secret, mistaken);
    this.#connection?.forgetKey(id as KeyId);
  }

  /** The active key is for control chunks, and for pieces that name no key. */
  setActiveKey(id: number): void {
    this.#parts.keys.activate(this.#checkKey(id));
  }

  /** Chunks that are still outstanding under it go under the active key from now on. */
  removeKey(id: number): void {
    this.#parts.keys.remove(this.#checkKey(id));
    this.#connection?.forgetKey(id as KeyId);
  }

  /** Data goes to this address of the peer's whenever it answers there. */
  setPrimaryPath(remoteHost: string): void {
    if (this.#connection?.paths.setPrimary(checkAddress(remoteHost))) return;
    throw invalidArgument(`there is no path to ${remoteHost}: see stats().paths`);
  }

  /** Tells the peer about an address of ours (RFC 5061). 'address-change' brings the answer. */
  changeAddress(action: AddressAction, localHost: string): void {
    const state = this.#state;
    if (state.name !== 'established' || !state.part.addressChanges) {
      const message =
        'changing addresses needs an established association with ASCONF: give both sides localAddresses and authentication';
      throw new SealaneError('ERR_SCTP_UNSUPPORTED', message);
    }
    state.part.addressChanges.requests.request(action, checkAddress(localHost));
  }

  /** RFC 8261 §6.1: a lower layer has moved to another path, of which nothing is known. */
  handlePathChange(now: number): void {
    if (this.#state.name !== 'established') return;
    this.#state.part.paths.current.reset();
    this.#state.part.paths.noteAnswer();
    this.#state.part.sender.handlePathChange(now);
  }

  stats(): SctpStats {
    return collectStats(this.#parts, this.#connection);
  }

  handlePacket(packet: Uint8Array, now: number, route?: Route): void {
    if (!isIntact(packet, this.#parts.settings, this.#parts.counters)) return;
    try {
      this.#dispatch(packet, now, route);
    } catch (error) {
      if (error instanceof DecodeError) this.#parts.counters.discards.malformed++;
      else this.#fail(error);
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

  pollTransmit(buffer: Uint8Array, now: number, offset = 0): number {
    const ready = this.#parts.outbox.shift();
    if (ready) {
      buffer.set(ready.bytes, offset);
      this.#transmitRoute = ready.route;
      return ready.bytes.length;
    }
    if (this.#state.name !== 'established') return 0;
    const connection = this.#state.part;
    const eventCount = this.#parts.events.length;
    try {
      const length = connection.composer.write(buffer, offset, now, this.#awaitingDry);
      this.#transmitRoute = connection.composer.route;
      this.#review();
      if (length === 0 && this.#parts.events.length > eventCount) this.#wakeAt = now;
      return length;
    } catch (error) {
      this.#fail(error);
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
      sourcePortOf(packet) === this.remotePort &&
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
    this.#connection?.giveWay();
    // The packet knows our own address and a NAT's port best, but may not bring in another host.
    const host = route?.remoteHost;
    const known = this.#connection?.paths.isConfirmed(host) ?? host === this.route?.remoteHost;
    const remote = { port: this.remotePort, route: known ? route : (this.route ?? route) };
    const connection = new Connection(this.#parts, terms, remote, now);
    const restart = new RestartWatch(this.#parts, connection);
    this.#connection = connection;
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
    if (this.#awaitingDry && (this.#connection?.sender.isDry ?? this.#parts.queue.isEmpty)) {
      this.#awaitingDry = false;
      this.#parts.events.push({ type: 'sender-dry' });
    }
    if (state.part.ending) this.#close(state.part.ending);
  }

  /** Anything but an Abort is a bug, ours or a message source's, and is thrown on. */
  #fail(reason: unknown): void {
    if (!(reason instanceof Abort)) throw reason;
    if (!this.#state.part) return;
    this.#state.part.sendAbort(reason.abortCause);
    this.#close(reason);
  }

  #close({ error }: Ending): void {
    this.#state = { name: 'closed' };
    this.#connection?.authenticator?.destroy();
    this.#parts.keys.wipe();
    this.#parts.delivery.growth?.close();
    this.#parts.queue.dropFrom(0);
    this.#parts.events.push({ type: 'closed', error });
  }

  #checkStream(streamId: number): void {
    const count = this.#connection?.reconfiguration.outgoingStreams ?? this.#parts.settings.streams;
    if (Number.isInteger(streamId) && streamId >= 0 && streamId < count) return;
    const message = `there is no stream ${streamId}: this association has 0 to ${count - 1}`;
    throw new SealaneError('ERR_SCTP_INVALID_STREAM', message);
  }

  #checkKey(id: number): KeyId {
    if (!this.#parts.settings.authentication) {
      throw invalidArgument('keys need the authentication option');
    }
    return checkInteger('a key id', id, 0, MAX_UINT16) as KeyId;
  }
}
