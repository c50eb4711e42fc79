import {
  checkInteger,
  invalidArgument,
  type Machine,
  type MessageSource,
  type MessageTransport,
  Queue,
  type Route,
  SealaneError,
  type SendStream,
  type StreamObserver,
  type StreamOptions,
} from '@sealane/wire';
import { KeyRing } from './auth/key-ring.ts';
import { Counters } from './counters.ts';
import { Abort } from './errors.ts';
import { type AssociationParts, Lifecycle } from './lifecycle.ts';
import { Outbox } from './outbox.ts';
import { ChunkType } from './packet/chunk.ts';
import { COMMON_HEADER_LENGTH } from './packet/header.ts';
import type { KeyId, StreamId, VerificationTag } from './packet/numbers.ts';
import { SACK_HEADER_LENGTH } from './packet/sack.ts';
import type { Identity } from './procedures/announcement.ts';
import { CookieJar } from './procedures/cookie.ts';
import { Responder } from './procedures/responder.ts';
import { Delivery } from './receive/delivery.ts';
import { OutgoingMessage } from './send/outgoing-message.ts';
import { resolvePolicy, type Sealer } from './send/policy.ts';
import { SendQueue } from './send/send-queue.ts';
import { StreamWriter } from './send/stream-writer.ts';
import {
  checkAddress,
  MAX_UINT16,
  MAX_UINT32,
  resolveSettings,
  type Settings,
} from './settings.ts';
import { collectStats } from './stats.ts';
import type {
  AddressAction,
  PeerCapabilities,
  RemoteEnd,
  SctpEvent,
  SctpMessageOptions,
  SctpOptions,
  SctpStats,
  StreamRequest,
} from './types.ts';

const MAX_WAITING_ANSWERS = 8;

/** @internal What an SctpEndpoint shares with an association of its own. */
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
  readonly #parts: AssociationParts;
  readonly #lifecycle: Lifecycle;

  constructor(options: SctpOptions, remote: RemoteEnd);
  /** @internal */
  constructor(options: SctpOptions, remote: RemoteEnd, heritage: Heritage);
  constructor(options: SctpOptions, remote: RemoteEnd, heritage?: Heritage) {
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
    this.#lifecycle = new Lifecycle(this.#parts, remote, heritage?.identity);
  }

  /** Known from `connected` on. */
  get peer(): PeerCapabilities | undefined {
    return this.#lifecycle.connection?.terms.capabilities;
  }

  get route(): Route | undefined {
    return this.#lifecycle.route;
  }

  /** @internal Where the peer is known to be, as opposed to where it says it is. */
  get confirmedRoutes(): readonly Route[] {
    return this.#lifecycle.connection?.paths.routes ?? (this.route ? [this.route] : []);
  }

  get transmitRoute(): Route | undefined {
    return this.#lifecycle.transmitRoute;
  }

  /** @internal The verification tag of the packets that are for it. Undefined once it has closed. */
  get localTag(): VerificationTag | undefined {
    return this.#lifecycle.localTag;
  }

  /** Whether I-DATA was negotiated. */
  get interleaving(): boolean {
    return this.#lifecycle.connection?.terms.interleaving ?? false;
  }

  get streamCount(): number {
    return this.#lifecycle.connection?.reconfiguration.streamCount ?? this.#parts.settings.streams;
  }

  /** @internal About how much memory the peer's data takes, with what is delivered and not yet released. */
  get heldBytes(): number {
    return (
      this.#parts.delivery.window.held + (this.#lifecycle.connection?.receiverBookkeeping ?? 0)
    );
  }

  /** @internal It does not wrap. */
  get tsnsSent(): number {
    return this.#parts.counters.tsnsSent;
  }

  /** @internal All data is acknowledged both ways, and at most the peer's SHUTDOWN COMPLETE is missing. */
  get shutdownAcknowledged(): boolean {
    return this.#lifecycle.connection?.shutdown.isAcknowledged ?? false;
  }

  /** @internal A chunk or an ordered message has not arrived, although a later one has. */
  get isMissingData(): boolean {
    return this.#lifecycle.connection?.isMissingData ?? false;
  }

  /** @internal A FORWARD TSN has taken effect. */
  get hasPeerSkipped(): boolean {
    return this.#lifecycle.connection?.hasPeerSkipped ?? false;
  }

  /** @internal A chunk that came under SCTP-AUTH's key 0 lies beyond one that has not arrived. */
  get hasEmptyKeyDataAhead(): boolean {
    return this.#lifecycle.connection?.hasEmptyKeyDataAhead ?? false;
  }

  /** @internal The key under which the peer has repeated a chunk that first came under key 0. */
  get resentUnder(): number | undefined {
    return this.#lifecycle.connection?.resentUnder;
  }

  /** @internal A SACK under a secret key has shown that the peer counts no TSN that is unsent. */
  get areTsnsChecked(): boolean {
    return this.#lifecycle.connection?.tsnCheck.hasPassed ?? false;
  }

  /**
   * Whether this packet, which it has just handled, was a lone SACK for the last of its data. On one
   * path and without SCTP-AUTH, that gives it nothing to send and starts no timer.
   *
   * @internal
   */
  wasLastAck(packet: Uint8Array): boolean {
    const isLoneSack =
      packet[COMMON_HEADER_LENGTH] === ChunkType.sack &&
      packet.length === COMMON_HEADER_LENGTH + SACK_HEADER_LENGTH;
    return isLoneSack && this.#lifecycle.established?.isAtRest === true;
  }

  connect(now: number): void {
    this.#lifecycle.connect(now);
  }

  /** SNAP: both INIT chunks went by another way, so the association begins established. */
  connectWith(localInit: Uint8Array, peerInit: Uint8Array, now: number): void {
    this.#lifecycle.connectWith(localInit, peerInit, now);
  }

  send(options: SctpMessageOptions, payload: Uint8Array | MessageSource, now: number): void;
  /** @internal */
  send(
    options: SctpMessageOptions,
    payload: Uint8Array | MessageSource,
    now: number,
    sealer: Sealer,
  ): void;
  send(
    options: SctpMessageOptions,
    payload: Uint8Array | MessageSource,
    now: number,
    sealer?: Sealer,
  ): void {
    const policy = resolvePolicy(options, sealer);
    const ppid = checkInteger('ppid', options.ppid, 0, MAX_UINT32);
    this.enqueue(new OutgoingMessage(policy, ppid, payload, now, options.context), payload);
  }

  /** @internal */
  openStream(options: StreamOptions, observer: StreamObserver, sealer?: Sealer): SendStream {
    return new StreamWriter(this, this.#parts.queue, resolvePolicy(options, sealer), observer);
  }

  /** @internal Every message comes in here, from `send` or from a stream. */
  enqueue(message: OutgoingMessage, payload: Uint8Array | MessageSource): void {
    const { sealer } = message.policy;
    sealer?.check(message.ppid, payload);
    if (!this.#lifecycle.acceptsMessages) {
      throw new SealaneError('ERR_SCTP_CLOSED', 'the association is closed or closing');
    }
    this.#checkStream(message.streamId);
    if (message.size === 0 && !message.source && !sealer) {
      throw new SealaneError('ERR_SCTP_EMPTY_MESSAGE', 'SCTP cannot carry an empty message');
    }
    this.#parts.queue.push(message);
    sealer?.noteQueued();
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
    this.#lifecycle.notifyWhenDry();
  }

  release(cost: number): void {
    this.#parts.delivery.window.release(cost);
  }

  resetStream(streamId: number, _now: number): void {
    if (this.#lifecycle.isClosed) return;
    this.#checkStream(streamId);
    this.#parts.queue.beginReset(streamId as StreamId);
  }

  /** Asks the peer to reset its streams, or for more streams. 'reconfigured' brings the answer. */
  reconfigure(request: StreamRequest): void {
    const { established } = this.#lifecycle;
    if (!established) {
      throw new SealaneError('ERR_SCTP_CLOSED', 'the association is not established');
    }
    established.reconfiguration.request(request);
  }

  shutdown(_now: number): void {
    this.#lifecycle.shutdown();
  }

  /**
   * The layer above has had the peer's last data. Once ours is acknowledged too, a shutdown that the
   * peer does not answer is given up after seconds instead of a minute.
   *
   * @internal
   */
  expectNoMoreData(): void {
    if (!this.isMissingData) this.#lifecycle.connection?.shutdown.expectNoMoreData();
  }

  abort(error: SealaneError, _now: number): void {
    this.#lifecycle.fail(new Abort(error));
  }

  /** Adds an SCTP-AUTH key, or replaces it. Key 0, which is empty, exists and is active at first. */
  addKey(id: number, secret: Uint8Array): void;
  /** @internal `mistaken` is what a misconfigured peer would hold: see 'peer-mistook-key'. */
  addKey(id: number, secret: Uint8Array, mistaken: Uint8Array | undefined): void;
  addKey(id: number, secret: Uint8Array, mistaken?: Uint8Array): void {
    this.#parts.keys.add(this.#checkKey(id), secret, mistaken);
    this.#lifecycle.connection?.forgetKey(id as KeyId);
  }

  /** The active key is for control chunks, and for pieces that name no key. */
  setActiveKey(id: number): void {
    this.#parts.keys.activate(this.#checkKey(id));
  }

  /** Chunks that are still outstanding under it go under the active key from now on. */
  removeKey(id: number): void {
    this.#parts.keys.remove(this.#checkKey(id));
    this.#lifecycle.connection?.forgetKey(id as KeyId);
  }

  /**
   * Once key 0 is removed: brings about `areTsnsChecked` on both sides. `atOnce` is for a peer that
   * may not send the SACK unasked.
   *
   * @internal
   */
  checkTsns(now: number, atOnce = false): void {
    this.#lifecycle.connection?.checkTsns(now, atOnce);
  }

  /** Data goes to this address of the peer's whenever it answers there. */
  setPrimaryPath(remoteHost: string): void {
    if (this.#lifecycle.connection?.paths.setPrimary(checkAddress(remoteHost))) return;
    throw invalidArgument(`there is no path to ${remoteHost}: see stats().paths`);
  }

  /** Tells the peer about an address of ours (RFC 5061). 'address-change' brings the answer. */
  changeAddress(action: AddressAction, localHost: string): void {
    const addressChanges = this.#lifecycle.established?.addressChanges;
    if (!addressChanges) {
      const message =
        'changing addresses needs an established association with ASCONF: give both sides localAddresses and authentication';
      throw new SealaneError('ERR_SCTP_UNSUPPORTED', message);
    }
    addressChanges.requests.request(action, checkAddress(localHost));
  }

  /** RFC 8261 §6.1: a lower layer has moved to another path, of which nothing is known. */
  handlePathChange(now: number): void {
    const { established } = this.#lifecycle;
    if (!established) return;
    established.paths.current.reset();
    established.paths.noteAnswer();
    established.sender.handlePathChange(now);
  }

  stats(): SctpStats {
    return collectStats(this.#parts, this.#lifecycle.connection);
  }

  handlePacket(packet: Uint8Array, now: number, route?: Route): void {
    this.#lifecycle.handlePacket(packet, now, route);
  }

  handleTimeout(now: number): void {
    this.#lifecycle.handleTimeout(now);
  }

  pollEvent(): SctpEvent | undefined {
    return this.#lifecycle.pollEvent();
  }

  pollTransmit(buffer: Uint8Array, now: number, offset = 0): number {
    return this.#lifecycle.pollTransmit(buffer, now, offset);
  }

  nextDeadline(): number {
    return this.#lifecycle.nextDeadline();
  }

  #checkStream(streamId: number): void {
    const count =
      this.#lifecycle.connection?.reconfiguration.outgoingStreams ?? this.#parts.settings.streams;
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
