import { NEVER, type Queue, type Route, SealaneError } from '@sealane/wire';
import type { Authenticator } from './auth/authenticator.ts';
import type { KeyRing } from './auth/key-ring.ts';
import { KeyWatch } from './auth/key-watch.ts';
import { TsnCheck } from './auth/tsn-check.ts';
import { Composer } from './composer.ts';
import { ControlQueue } from './control-queue.ts';
import type { Counters } from './counters.ts';
import { Dispatcher } from './dispatcher.ts';
import type { Ending } from './errors.ts';
import type { Outbox } from './outbox.ts';
import { readAuth } from './packet/auth.ts';
import { ChunkType } from './packet/chunk.ts';
import { type Cause, CauseCode } from './packet/error.ts';
import { findChunk, leadingChunk } from './packet/header.ts';
import type { KeyId } from './packet/numbers.ts';
import { encodeUint16List } from './packet/parameter.ts';
import { PacketReader } from './packet-reader.ts';
import { type Envelope, PacketWriter } from './packet-writer.ts';
import type { Path } from './path/path.ts';
import { Paths } from './path/paths.ts';
import { ReturnRoute } from './path/return-route.ts';
import { AddressChanges } from './procedures/address-changes.ts';
import { authenticatorFor, type Terms } from './procedures/negotiation.ts';
import { Reconfiguration } from './procedures/reconfiguration.ts';
import { Shutdown } from './procedures/shutdown.ts';
import { Termination } from './procedures/termination.ts';
import type { Delivery } from './receive/delivery.ts';
import { Receiver } from './receive/receiver.ts';
import type { WindowGrowth } from './receive/window-growth.ts';
import type { SendQueue } from './send/send-queue.ts';
import { Sender } from './send/sender.ts';
import type { Settings } from './settings.ts';
import type { SctpEvent } from './types.ts';

/** What an association has before it is established, and keeps over a restart. */
export interface ConnectionParts {
  readonly settings: Settings;
  readonly keys: KeyRing;
  readonly queue: SendQueue;
  readonly delivery: Delivery;
  readonly events: Queue<SctpEvent>;
  readonly outbox: Outbox;
  readonly counters: Counters;
}

/** An established association, the TCB of RFC 9260. It joins the parts, and takes in packets. */
export class Connection {
  readonly terms: Terms;
  readonly authenticator: Authenticator | undefined;
  readonly paths: Paths;
  readonly sender: Sender;
  readonly shutdown: Shutdown;
  readonly reconfiguration: Reconfiguration;
  readonly addressChanges: AddressChanges | undefined;
  readonly tsnCheck: TsnCheck;
  readonly composer: Composer;
  readonly #control = new ControlQueue();
  readonly #dispatcher: Dispatcher;
  readonly #termination: Termination;
  readonly #reader: PacketReader;
  readonly #return: ReturnRoute;
  readonly #receiver: Receiver;
  readonly #growth: WindowGrowth | undefined;
  readonly #keyWatch: KeyWatch;
  #reportedHmac = false;

  constructor(
    parts: ConnectionParts,
    terms: Terms,
    remote: { readonly port: number; readonly route: Route | undefined },
    now: number,
  ) {
    const { settings, keys, queue, delivery, events, outbox, counters } = parts;
    const authenticator = authenticatorFor(settings, terms, keys);
    const peerTag = terms.peer.initiateTag;
    this.terms = terms;
    this.authenticator = authenticator;
    const paths = new Paths(settings, events, { terms, authenticator, route: remote.route }, now);
    const sender = new Sender(terms, queue, paths, counters);
    const shutdown = new Shutdown(paths);
    this.paths = paths;
    this.sender = sender;
    this.shutdown = shutdown;
    const envelope: Envelope = {
      sourcePort: settings.localPort,
      destinationPort: remote.port,
      verificationTag: peerTag,
      authenticator,
      zeroChecksum: terms.zeroChecksum,
    };
    this.#reader = new PacketReader(
      { localTag: terms.local.tag, peerTag, authenticator },
      counters,
    );
    const control = this.#control;
    const returnRoute = new ReturnRoute({
      crypto: settings.crypto,
      paths,
      outbox,
      control,
      envelope,
    });
    const receiver = new Receiver(terms, settings.timers.delayedAck, delivery, events, counters);
    this.#return = returnRoute;
    this.#receiver = receiver;
    this.#growth = delivery.growth;
    const { maxStreams } = settings;
    const { addresses } = paths;
    const reconfiguration = new Reconfiguration(terms, {
      maxStreams,
      queue,
      events,
      sender,
      receiver,
      paths,
      control,
    });
    const addressChanges =
      addresses && terms.addressReconfiguration
        ? new AddressChanges(terms, { addresses, paths, events, sender }, returnRoute, shutdown)
        : undefined;
    this.reconfiguration = reconfiguration;
    this.addressChanges = addressChanges;
    const keyWatch = new KeyWatch(events, keys);
    const termination = new Termination({ shutdown, paths, returnRoute, outbox, envelope });
    this.#keyWatch = keyWatch;
    this.#termination = termination;
    this.tsnCheck = new TsnCheck(terms.interleaving, this.sender, this.paths);
    const joined = {
      tsnCheck: this.tsnCheck,
      terms,
      paths,
      returnRoute,
      control,
      receiver,
      sender,
      shutdown,
      reconfiguration,
      addressChanges,
      termination,
      events,
    };
    const writer = new PacketWriter(settings, counters, envelope);
    this.composer = new Composer(joined, writer, settings.maxPacketSize);
    this.#dispatcher = new Dispatcher(joined);
  }

  get ending(): Ending | undefined {
    return this.#termination.ending;
  }

  get resentUnder(): KeyId | undefined {
    return this.#receiver.resentUnder;
  }

  get hasEmptyKeyDataAhead(): boolean {
    return this.#receiver.hasEmptyKeyDataAhead;
  }

  get receiverBookkeeping(): number {
    return this.#receiver.bookkeeping;
  }

  get deadline(): number {
    return Math.min(
      this.sender.deadline,
      this.#receiver.acknowledger.deadline,
      this.reconfiguration.deadline,
      this.shutdown.deadline,
      this.paths.deadline,
      this.tsnCheck.deadline,
      this.addressChanges?.requests.deadline ?? NEVER,
    );
  }

  /** All is acknowledged, and no procedure waits for that. */
  get isAtRest(): boolean {
    const { sender, shutdown, reconfiguration, paths } = this;
    if (paths.current.mtu?.hasProbeToSend) return false;
    return sender.isDry && shutdown.state === 'established' && reconfiguration.isIdle;
  }

  get isMissingData(): boolean {
    return this.#receiver.isMissingData;
  }

  get hasPeerSkipped(): boolean {
    return this.#receiver.hasSkipped;
  }

  /** A packet that begins with a COOKIE ECHO or COOKIE ACK that has been found good. */
  handleHandshakePacket(packet: Uint8Array, now: number, route: Route | undefined): void {
    if (packet[leadingChunk(packet)] === ChunkType.cookieEcho) this.#control.acknowledgeCookie();
    this.handlePacket(packet, now, route);
  }

  handlePacket(packet: Uint8Array, now: number, route: Route | undefined): void {
    const reader = this.#reader;
    const displaced = this.#return.findDisplaced(route);
    let progress = 0;
    let trusted = false;
    let sawSack = false;
    this.#return.beginPacket();
    for (
      let at = reader.first(packet);
      at !== undefined && !this.ending;
      at = reader.next(packet)
    ) {
      const { keyId } = reader;
      if (keyId !== undefined) this.#keyWatch.noteVerified(keyId);
      if (displaced && !trusted) progress = this.#progress();
      this.#return.noteChunk(packet[at], route);
      trusted ||= this.#vouchesForPeer(packet[at], keyId);
      // One SACK says all there is to say, and each costs work.
      if (packet[at] === ChunkType.sack && sawSack) continue;
      sawSack ||= packet[at] === ChunkType.sack;
      if (!this.#dispatcher.handleChunk(packet, at, keyId, route, now)) break;
    }
    if (reader.keyId !== undefined) this.#keyWatch.noteVerified(reader.keyId);
    if (reader.authFailure) this.#handleAuthFailure(packet, route, now);
    // RFC 9260 §9.1: a packet with an ABORT gets no answer.
    if (!this.ending) this.#return.endPacket(route);
    if (this.#receiver.endOfPacket(now)) {
      // RFC 9260 §9.2: data is answered with SHUTDOWN. The SACK beside it carries the window.
      if (this.shutdown.state === 'sent') this.#receiver.acknowledger.acknowledgeNow();
      this.shutdown.repeat();
      this.reconfiguration.handleData();
      if (this.#growth?.wantsRoundTrip()) this.paths.current.heartbeat.probe();
      this.#growth?.review(now, this.paths.current.roundTrip.minimum);
    }
    if (!trusted) return;
    this.shutdown.notePeerAlive(now);
    if (!displaced || !route) return;
    // Without SCTP-AUTH the tag is all the proof there is.
    const fresh = !this.authenticator || this.#progress() !== progress;
    if (fresh) this.#moveTo(displaced, route, now);
    else this.#return.challenge(displaced, route, now);
  }

  handleTimeout(now: number): void {
    this.sender.handleTimeout(now);
    this.#receiver.acknowledger.handleTimeout(now);
    this.reconfiguration.handleTimeout(now);
    const hasLingered = this.shutdown.handleTimeout(now);
    this.addressChanges?.requests.handleTimeout(now);
    this.tsnCheck.handleTimeout(now);
    this.paths.handleTimeout(now);
    if (!this.paths.failed && !hasLingered) return;
    const error = new SealaneError('ERR_SCTP_TIMEOUT', 'the peer has stopped answering');
    this.#termination.handlePeerGone(error);
  }

  sendAbort(cause: Cause): void {
    this.#termination.sendAbort(cause);
  }

  /** The peer checks too, and needs a SACK of ours for it. */
  checkTsns(now: number, atOnce: boolean): void {
    this.#receiver.acknowledger.acknowledgeNow();
    this.tsnCheck.insist(now, atOnce);
  }

  /** The key has been removed or replaced. */
  forgetKey(keyId: KeyId): void {
    this.authenticator?.forget(keyId);
    this.#keyWatch.forget(keyId);
  }

  /** The peer has restarted, and another connection takes this one's place. */
  giveWay(): void {
    this.#receiver.close();
    this.addressChanges?.requests.giveUp();
    this.authenticator?.destroy();
  }

  /**
   * RFC 6951 §5.4. What went to the old port is lost, and after an outage the timers of both sides
   * would take many seconds to find that out, so it is sent again now.
   */
  #moveTo(path: Path, route: Route, now: number): void {
    const wasStalled = path.roundTrip.isBackedOff;
    this.paths.move(path, route);
    this.#receiver.acknowledger.acknowledgeNow();
    if (!wasStalled) return;
    path.roundTrip.endBackOff();
    if (path !== this.paths.current) return;
    this.sender.handlePathChange(now);
    this.reconfiguration.repeat();
    this.addressChanges?.requests.repeat();
    this.shutdown.repeat();
  }

  /** Changes with every packet that says something new, and never with a replay. */
  #progress(): number {
    return this.#receiver.cumulativeTsn + this.sender.cumulativeTsnAck + this.#return.echoes;
  }

  /** RFC 4895 §6.3. Anyone can send such packets, so they earn little. */
  #handleAuthFailure(packet: Uint8Array, route: Route | undefined, now: number): void {
    const { authFailure } = this.#reader;
    if (authFailure === 'unknown-key' && this.#keyWatch.shouldAnswerUnknownKey(now)) {
      this.#return.noteChunk(ChunkType.auth, route);
      this.#receiver.acknowledger.acknowledgeNow();
      // If a NAT has moved the peer, that SACK misses it, and it would never learn of our key.
      const displaced = this.#return.findDisplaced(route);
      if (displaced && route) this.#return.challenge(displaced, route, now);
    }
    if (authFailure !== 'mistaken-key' && authFailure !== 'unsupported-hmac') return;
    const { keyId, hmacIdentifier } = readAuth(packet, findChunk(packet, ChunkType.auth) as number);
    if (authFailure === 'mistaken-key') this.#keyWatch.noteMistaken(keyId);
    if (authFailure !== 'unsupported-hmac' || this.#reportedHmac) return;
    this.#reportedHmac = true;
    const value = encodeUint16List([hmacIdentifier]);
    this.#control.pushError({ type: CauseCode.unsupportedHmacIdentifier, value });
  }

  /** Whether a chunk that has passed the reader shows where the peer is, and that it lives. */
  #vouchesForPeer(type: number, keyId: KeyId | undefined): boolean {
    // A COOKIE ECHO may be replayed from anywhere, and these two may bear a reflected tag.
    const { cookieEcho, abort, shutdownComplete } = ChunkType;
    if (type === cookieEcho || type === abort || type === shutdownComplete) return false;
    return keyId !== undefined || !this.authenticator;
  }
}
