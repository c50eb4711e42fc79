import { NEVER, type Queue, type Route, SealaneError } from '@sealane/wire';
import type { Authenticator } from './auth/authenticator.ts';
import type { KeyRing } from './auth/key-ring.ts';
import { KeyWatch } from './auth/key-watch.ts';
import { Composer } from './composer.ts';
import { ControlQueue } from './control-queue.ts';
import type { Counters } from './counters.ts';
import { abortedByPeer, type Ending, protocolViolation } from './errors.ts';
import type { Outbox } from './outbox.ts';
import { readAuth } from './packet/auth.ts';
import {
  ChunkType,
  chunkFlags,
  chunkLength,
  encodeChunk,
  REFLECTED_TAG,
  UNKNOWN_CHUNK_REPORT,
  UNKNOWN_CHUNK_SKIP,
} from './packet/chunk.ts';
import { readData } from './packet/data.ts';
import { type Cause, CauseCode, encodeAbort, readCauses } from './packet/error.ts';
import { readForwardTsn } from './packet/forward-tsn.ts';
import { findChunk, leadingChunk } from './packet/header.ts';
import { type KeyId, MAX_TSNS_AHEAD, type Tsn, tsnDistance } from './packet/numbers.ts';
import { encodeUint16List } from './packet/parameter.ts';
import { readSack } from './packet/sack.ts';
import { readShutdown } from './packet/shutdown.ts';
import { PacketReader } from './packet-reader.ts';
import { type Envelope, PacketWriter } from './packet-writer.ts';
import { Paths } from './path/paths.ts';
import { ReturnRoute } from './path/return-route.ts';
import { AddressChanges } from './procedures/address-changes.ts';
import { authenticatorFor, type Terms } from './procedures/negotiation.ts';
import { Reconfiguration } from './procedures/reconfiguration.ts';
import { Shutdown } from './procedures/shutdown.ts';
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

/** An established association, the TCB of RFC 9260. It hands each chunk to the part it is for. */
export class Connection {
  readonly terms: Terms;
  readonly authenticator: Authenticator | undefined;
  readonly paths: Paths;
  readonly sender: Sender;
  readonly shutdown: Shutdown;
  readonly reconfiguration: Reconfiguration;
  readonly addressChanges: AddressChanges | undefined;
  readonly composer: Composer;
  /** Set when it is over. */
  ending: Ending | undefined;
  readonly #control = new ControlQueue();
  readonly #events: Queue<SctpEvent>;
  readonly #outbox: Outbox;
  readonly #envelope: Envelope;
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
    this.#events = events;
    this.#outbox = outbox;
    this.#envelope = {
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
      envelope: this.#envelope,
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
    this.composer = new Composer(
      { paths, returnRoute, control, receiver, sender, shutdown, reconfiguration, addressChanges },
      new PacketWriter(settings, counters, this.#envelope),
      settings.maxPacketSize,
    );
    this.#keyWatch = new KeyWatch(events, keys);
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
      this.addressChanges?.requests.deadline ?? NEVER,
    );
  }

  get isMissingData(): boolean {
    return this.#receiver.hasGaps;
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
      if (!this.#handleChunk(packet, at, route, now)) break;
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
    if (this.shutdown.state === 'sent') this.paths.noteAnswer();
    if (!displaced || !route) return;
    // Without SCTP-AUTH the tag is all the proof there is.
    const fresh = !this.authenticator || this.#progress() !== progress;
    this.#return.follow(displaced, route, fresh, now);
  }

  handleTimeout(now: number): void {
    this.sender.handleTimeout(now);
    this.#receiver.acknowledger.handleTimeout(now);
    this.reconfiguration.handleTimeout(now);
    this.shutdown.handleTimeout(now);
    this.addressChanges?.requests.handleTimeout(now);
    this.paths.handleTimeout(now);
    if (!this.paths.failed) return;
    const error = new SealaneError('ERR_SCTP_TIMEOUT', 'the peer has stopped answering');
    this.#endUnlessAcknowledged(error);
  }

  sendAbort(cause: Cause): void {
    this.#sendLast(encodeAbort(cause));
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

  #sendLast(chunk: Uint8Array): void {
    if (this.#return.isConfirmed) this.#outbox.push(this.#envelope, [chunk], this.#return.route);
  }

  /** Changes with every packet that says something new, and never with a replay. */
  #progress(): number {
    return this.#receiver.cumulativeTsn + this.sender.cumulativeTsnAck + this.#return.echoes;
  }

  /** Returns whether to go on with the packet. */
  #handleChunk(packet: Uint8Array, at: number, route: Route | undefined, now: number): boolean {
    switch (packet[at]) {
      case ChunkType.data:
      case ChunkType.iData:
        this.#handleData(packet, at, this.#reader.keyId);
        break;
      case ChunkType.sack: {
        const sack = readSack(packet, at);
        if (!this.#isOwnAck(sack.cumulativeTsnAck)) this.sender.handleAck(sack, now);
        break;
      }
      case ChunkType.forwardTsn:
      case ChunkType.iForwardTsn:
        this.#handleForwardTsn(packet, at, this.#reader.keyId);
        break;
      case ChunkType.heartbeat:
        this.#return.handleHeartbeat(packet, at, route);
        break;
      case ChunkType.heartbeatAck:
        this.#return.handleHeartbeatAck(packet, at, now);
        break;
      case ChunkType.asconf:
      case ChunkType.asconfAck:
        if (!this.addressChanges || !route) return this.#handleUnknown(packet, at);
        this.addressChanges.handleChunk(packet, at, route, now);
        break;
      case ChunkType.reConfig:
        this.reconfiguration.handleChunk(packet, at, now);
        break;
      case ChunkType.shutdown:
        this.#handleShutdown(packet, at, now);
        break;
      case ChunkType.shutdownAck:
        if (this.shutdown.state !== 'sent' && !this.shutdown.isAcknowledged) break;
        this.#sendLast(encodeChunk(ChunkType.shutdownComplete));
        this.ending = { error: undefined };
        break;
      case ChunkType.shutdownComplete:
        if (this.shutdown.isAcknowledged) this.ending = { error: undefined };
        break;
      case ChunkType.abort: {
        const reflected = (chunkFlags(packet, at) & REFLECTED_TAG) !== 0;
        if (!this.paths.heedsAbort(route, reflected)) break;
        const error = abortedByPeer(readCauses(packet, at), reflected);
        if (reflected) this.#endUnlessAcknowledged(error);
        else this.ending = { error };
        break;
      }
      // The handshake's chunks have been dealt with or are late, and an ERROR is not fatal.
      case ChunkType.initAck:
      case ChunkType.cookieEcho:
      case ChunkType.cookieAck:
      case ChunkType.error:
        break;
      default:
        return this.#handleUnknown(packet, at);
    }
    return true;
  }

  #handleData(packet: Uint8Array, at: number, keyId: KeyId | undefined): void {
    this.#checkInterleaving(packet[at] === ChunkType.iData);
    const chunk = readData(packet, at);
    // RFC 9260 §6: a peer that has sent SHUTDOWN has no more data.
    if (this.shutdown.isPeerFinished) return;
    this.#receiver.handleData(chunk, keyId);
    if (this.#receiver.hasStream(chunk.streamId)) return;
    const value = encodeUint16List([chunk.streamId, 0]);
    this.#control.pushError({ type: CauseCode.invalidStreamIdentifier, value });
  }

  #handleForwardTsn(packet: Uint8Array, at: number, keyId: KeyId | undefined): void {
    this.#checkInterleaving(packet[at] === ChunkType.iForwardTsn);
    const forward = readForwardTsn(packet, at);
    const tsn = forward.newCumulativeTsn;
    const steps = tsnDistance(tsn, this.#receiver.cumulativeTsn);
    if (steps <= 0 || keyId === undefined || !this.authenticator?.mayHaveForwarded(keyId, tsn)) {
      this.#receiver.handleForwardTsn(forward);
    } else if (steps <= MAX_TSNS_AHEAD) {
      // It could be the peer's as well. The peer will repeat it, and under a new key we can tell.
      this.#keyWatch.noteAmbiguous(keyId);
    }
  }

  #handleShutdown(packet: Uint8Array, at: number, now: number): void {
    const cumulativeTsnAck = readShutdown(packet, at);
    if (this.#isOwnAck(cumulativeTsnAck)) return;
    this.sender.handleAck({ cumulativeTsnAck, gapBlocks: [], duplicates: [] }, now);
    const { state } = this.shutdown;
    if (state === 'established') this.#events.push({ type: 'peer-shutdown' });
    // A sign of life, in case our own data is waiting for its source and says nothing.
    if (state === 'received' && !this.sender.isDry) this.#receiver.acknowledger.acknowledgeNow();
    this.shutdown.handleShutdown();
  }

  /** One that is nowhere near our TSNs has been sent back to us, under the key that both sides use. */
  #isOwnAck(cumulativeTsnAck: Tsn): boolean {
    if (!this.authenticator) return false;
    return Math.abs(tsnDistance(cumulativeTsnAck, this.sender.cumulativeTsnAck)) > MAX_TSNS_AHEAD;
  }

  /** RFC 9260 §3.2. */
  #handleUnknown(packet: Uint8Array, at: number): boolean {
    if (packet[at] & UNKNOWN_CHUNK_REPORT) {
      const value = packet.subarray(at, at + chunkLength(packet, at));
      if (value.length < this.paths.maxChunkSize) {
        this.#control.pushError({ type: CauseCode.unrecognizedChunkType, value });
      }
    }
    return (packet[at] & UNKNOWN_CHUNK_SKIP) !== 0;
  }

  /** RFC 4895 §6.3. Anyone can send such packets, so they earn little. */
  #handleAuthFailure(packet: Uint8Array, route: Route | undefined, now: number): void {
    const { authFailure } = this.#reader;
    if (authFailure === 'unknown-key' && this.#keyWatch.shouldAnswerUnknownKey(now)) {
      this.#return.noteChunk(ChunkType.auth, route);
      this.#receiver.acknowledger.acknowledgeNow();
      // If a NAT has moved the peer, that SACK misses it, and it would never learn of our key.
      const displaced = this.#return.findDisplaced(route);
      if (displaced && route) this.#return.follow(displaced, route, false, now);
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

  /** RFC 8260 §2.2.3, §2.3.1. */
  #checkInterleaving(chunkIsInterleaved: boolean): void {
    if (chunkIsInterleaved === this.terms.interleaving) return;
    throw protocolViolation(`I-DATA was ${chunkIsInterleaved ? 'not ' : ''}negotiated`);
  }

  /** The peer is gone. If only its SHUTDOWN COMPLETE is missing, nothing has been lost. */
  #endUnlessAcknowledged(error: SealaneError): void {
    this.ending = { error: this.shutdown.isAcknowledged ? undefined : error };
  }
}
