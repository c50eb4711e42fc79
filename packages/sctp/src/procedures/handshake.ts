import { EMPTY_BYTES, type Route, SealaneError } from '@sealane/wire';
import type { Authenticator } from '../auth/authenticator.ts';
import type { KeyRing } from '../auth/key-ring.ts';
import type { Counters } from '../counters.ts';
import { type Ending, protocolViolation, refusedByPeer } from '../errors.ts';
import type { Outbox } from '../outbox.ts';
import { readAddresses } from '../packet/address.ts';
import { ChunkType, encodeChunk } from '../packet/chunk.ts';
import {
  type Cause,
  CauseCode,
  encodeAbort,
  encodeError,
  missingParameterCause,
  readCauses,
} from '../packet/error.ts';
import { findChunk, leadingChunk } from '../packet/header.ts';
import { encodeHeartbeatAck } from '../packet/heartbeat.ts';
import { encodeInit, readInit } from '../packet/init.ts';
import type { VerificationTag } from '../packet/numbers.ts';
import { encodeParameters, ParameterType } from '../packet/parameter.ts';
import { PacketReader } from '../packet-reader.ts';
import type { Envelope } from '../packet-writer.ts';
import { RoundTripEstimator } from '../path/round-trip.ts';
import type { Settings } from '../settings.ts';
import { Timer } from '../timer.ts';
import { announce, chooseIdentity, type Identity, sortParameters } from './announcement.ts';
import { authenticatorFor, findObjection, negotiate, type Terms } from './negotiation.ts';
import { reportsStaleCookie } from './out-of-the-blue.ts';
import type { Arrival, Responder } from './responder.ts';

type State =
  | { readonly name: 'listening' }
  | { readonly name: 'cookie-wait' }
  | { readonly name: 'cookie-echoed'; readonly terms: Terms; readonly chunks: Uint8Array[] };

export interface HandshakeParts {
  readonly settings: Settings;
  readonly keys: KeyRing;
  readonly responder: Responder;
  readonly outbox: Outbox;
  readonly counters: Counters;
}

/**
 * The four-way handshake (RFC 9260 §5.1), from either side or from both at once (§5.2.1). Every
 * INIT and INIT ACK that it sends bears the same identity, so any crossing ends in one association.
 */
export class Handshake {
  readonly route: Route | undefined;
  /** Set when the handshake has failed. */
  ending: Ending | undefined;
  readonly #parts: HandshakeParts;
  readonly #remotePort: number;
  /** T1-init, then T1-cookie. */
  readonly #timer = new Timer();
  readonly #roundTrip: RoundTripEstimator;
  #identity: Identity;
  #state: State = { name: 'listening' };
  #retransmissions = 0;
  #staleCookies = 0;

  constructor(parts: HandshakeParts, remotePort: number, route?: Route, identity?: Identity) {
    this.route = route;
    this.#parts = parts;
    this.#remotePort = remotePort;
    this.#roundTrip = new RoundTripEstimator(parts.settings.timers);
    this.#identity = identity ?? chooseIdentity(parts.settings);
  }

  get localTag(): VerificationTag {
    return this.#identity.tag;
  }

  get isListening(): boolean {
    return this.#state.name === 'listening';
  }

  get deadline(): number {
    return this.#timer.deadline;
  }

  connect(now: number): void {
    if (this.isListening) this.#enter({ name: 'cookie-wait' }, now);
  }

  /** Returns the terms of the association, if this packet establishes it. */
  handlePacket(arrival: Arrival): Terms | undefined {
    const { packet } = arrival;
    const type = packet[leadingChunk(packet)];
    if (type === ChunkType.cookieEcho) return this.#handleCookieEcho(arrival);
    if (type === ChunkType.init) {
      if (this.#addsAddresses(arrival)) this.#parts.counters.discards.outOfTheBlue++;
      else
        this.#parts.responder.answerInit(arrival, this.#identity, {
          crossesOurs: !this.isListening,
        });
    } else if (this.isListening || findChunk(packet, ChunkType.shutdownAck) !== undefined) {
      // §8.5.1 E: the SHUTDOWN ACK of an earlier association.
      this.#parts.responder.answerOutOfTheBlue(arrival);
    } else {
      return this.#handleAnswer(arrival);
    }
    return undefined;
  }

  handleTimeout(now: number): void {
    if (!this.#timer.expire(now)) return;
    if (++this.#retransmissions > this.#parts.settings.timers.maxInitRetransmissions) {
      this.#giveUp('the peer did not answer the SCTP handshake: check its address and ports');
      return;
    }
    this.#roundTrip.backOff();
    this.#transmit(now);
  }

  /** Until it has our cookie, the peer has nothing to abort. */
  sendAbort(cause: Cause): void {
    if (this.#state.name === 'cookie-echoed')
      this.#sendUnder(this.#state.terms, [encodeAbort(cause)]);
  }

  /** §5.2.1: an INIT that crosses ours may not bring in an address that we have not called. */
  #addsAddresses({ packet, route }: Arrival): boolean {
    if (this.isListening || !this.route || !route) return false;
    const listedBefore = this.#terms?.peerAddresses;
    const known = [this.route.remoteHost, ...(listedBefore ?? [])];
    if (!known.includes(route.remoteHost)) return true;
    if (!listedBefore) return false;
    const { init } = sortParameters(this.#parts.settings, readInit(packet, leadingChunk(packet)));
    return readAddresses(init.parameters).some((host) => !known.includes(host));
  }

  /** §5.1.5, and of Table 12 in §5.2.4 the actions B and D. Any other cookie is not ours to take. */
  #handleCookieEcho(arrival: Arrival): Terms | undefined {
    const { settings, keys, responder, counters } = this.#parts;
    const cookie = responder.openCookie(arrival);
    if (!cookie) return undefined;
    if (cookie.local.tag !== this.localTag) {
      counters.discards.cookie++;
      return undefined;
    }
    const terms = negotiate(settings, cookie.local, cookie.peer);
    const authenticator = authenticatorFor(settings, terms, keys);
    if (!responder.isAuthentic(arrival, authenticator)) return undefined;
    const tagsMatch = this.#terms?.peer.initiateTag === cookie.peer.initiateTag;
    return tagsMatch || responder.isFresh(arrival, cookie, authenticator) ? terms : undefined;
  }

  #handleAnswer({ packet, now }: Arrival): Terms | undefined {
    const { settings, keys, counters } = this.#parts;
    const terms = this.#terms;
    const authenticator = terms && authenticatorFor(settings, terms, keys);
    const peerTag = terms?.peer.initiateTag;
    const reader = new PacketReader({ localTag: this.localTag, peerTag, authenticator }, counters);
    let heartbeatAck: Uint8Array | undefined;
    for (let at = reader.first(packet); at !== undefined; at = reader.next(packet)) {
      const type = packet[at];
      if (type === ChunkType.cookieAck && terms) return terms;
      if (type === ChunkType.heartbeat) heartbeatAck ??= encodeHeartbeatAck(packet, at);
      if (type === ChunkType.initAck && !terms) this.#handleInitAck(packet, at, now);
      if (type === ChunkType.error && terms && reportsStaleCookie(packet, at)) {
        this.#startOver(now);
        return undefined;
      }
      if (type === ChunkType.abort) {
        this.ending = { error: refusedByPeer(readCauses(packet, at)) };
        return undefined;
      }
    }
    // §8.3: the peer is established as soon as it has our cookie, and may probe us at once.
    if (terms && heartbeatAck) {
      const envelope = this.#envelope(terms.peer.initiateTag, authenticator);
      this.#parts.outbox.offer(envelope, [heartbeatAck], this.route);
    }
    return undefined;
  }

  #handleInitAck(packet: Uint8Array, offset: number, now: number): void {
    const { settings } = this.#parts;
    const announcement = sortParameters(settings, readInit(packet, offset));
    const { init, cookie, unrecognized } = announcement;
    const terms = negotiate(settings, this.#identity, init);
    const chunks = [encodeChunk(ChunkType.cookieEcho, cookie ?? EMPTY_BYTES)];
    const objection = cookie
      ? findObjection(settings, announcement)
      : protocolViolation(
          'its INIT ACK has no cookie',
          missingParameterCause(ParameterType.stateCookie),
        );
    if (objection) {
      if (init.initiateTag !== 0) this.#send(init.initiateTag, [encodeAbort(objection.abortCause)]);
      this.ending = { error: objection.error };
      return;
    }
    if (unrecognized.length > 0) {
      const value = encodeParameters(unrecognized);
      chunks.push(encodeError({ type: CauseCode.unrecognizedParameters, value }));
    }
    this.#enter({ name: 'cookie-echoed', terms, chunks }, now);
  }

  /** §5.2.6: the cookie went stale, so we ask for another. */
  #startOver(now: number): void {
    if (++this.#staleCookies > this.#parts.settings.timers.maxInitRetransmissions) {
      this.#giveUp("the peer's cookies expire before they return to it: the path is too slow");
      return;
    }
    this.#identity = chooseIdentity(this.#parts.settings);
    this.#enter({ name: 'cookie-wait' }, now);
  }

  get #terms(): Terms | undefined {
    return this.#state.name === 'cookie-echoed' ? this.#state.terms : undefined;
  }

  #enter(state: State, now: number): void {
    this.#state = state;
    this.#retransmissions = 0;
    this.#roundTrip.reset();
    this.#transmit(now);
  }

  #transmit(now: number): void {
    this.#timer.start(now, this.#roundTrip.timeout);
    if (this.#state.name !== 'cookie-echoed') {
      const init = announce(this.#parts.settings, this.#identity);
      this.#send(0 as VerificationTag, [encodeInit(ChunkType.init, init)]);
    } else if (!this.#sendUnder(this.#state.terms, this.#state.chunks)) {
      const message = "the peer's cookie does not fit in a packet: raise maxPacketSize";
      this.ending = { error: new SealaneError('ERR_SCTP_COOKIE_TOO_LARGE', message) };
    }
  }

  #sendUnder(terms: Terms, chunks: readonly Uint8Array[]): boolean {
    const { settings, keys } = this.#parts;
    return this.#send(terms.peer.initiateTag, chunks, authenticatorFor(settings, terms, keys));
  }

  #send(
    verificationTag: VerificationTag,
    chunks: readonly Uint8Array[],
    authenticator?: Authenticator,
  ): boolean {
    const envelope = this.#envelope(verificationTag, authenticator);
    return this.#parts.outbox.push(envelope, chunks, this.route);
  }

  #envelope(verificationTag: VerificationTag, authenticator: Authenticator | undefined): Envelope {
    const sourcePort = this.#parts.settings.localPort;
    return { sourcePort, destinationPort: this.#remotePort, verificationTag, authenticator };
  }

  #giveUp(message: string): void {
    this.ending = { error: new SealaneError('ERR_SCTP_TIMEOUT', message) };
  }
}
