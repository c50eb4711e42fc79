import type { Route } from '@sealane/wire';
import type { Authenticator } from '../auth/authenticator.ts';
import type { Counters } from '../counters.ts';
import type { Outbox } from '../outbox.ts';
import { CHUNK_HEADER_LENGTH, ChunkType, chunkValue } from '../packet/chunk.ts';
import { type Cause, CauseCode, encodeAbort, encodeError, textCause } from '../packet/error.ts';
import {
  COMMON_HEADER_LENGTH,
  destinationPortOf,
  leadingChunk,
  sourcePortOf,
  verificationTagOf,
} from '../packet/header.ts';
import { encodeInit, readInit } from '../packet/init.ts';
import type { VerificationTag } from '../packet/numbers.ts';
import {
  encodeParameters,
  encodeUint32,
  PARAMETER_HEADER_LENGTH,
  ParameterType,
} from '../packet/parameter.ts';
import { PacketReader } from '../packet-reader.ts';
import { MAX_UINT32, type Settings } from '../settings.ts';
import { announce, capabilitiesOf, type Identity, sortParameters } from './announcement.ts';
import type { Cookie, CookieJar } from './cookie.ts';
import { findObjection } from './negotiation.ts';
import { answerOutOfTheBlue, isFromUnicast } from './out-of-the-blue.ts';

/** An address that may be forged gets at most this many times what came from it. */
const AMPLIFICATION = 3;
const ABORT_OVERHEAD = COMMON_HEADER_LENGTH + CHUNK_HEADER_LENGTH + PARAMETER_HEADER_LENGTH;

/** An intact packet, and where and when it came. */
export interface Arrival {
  readonly packet: Uint8Array;
  readonly route: Route | undefined;
  readonly now: number;
}

/**
 * Answers packets without keeping anything of them. The answers carry a real checksum (RFC 9653
 * §5.2), and go where the packet came from.
 */
export class Responder {
  readonly #settings: Settings;
  readonly #cookies: CookieJar;
  readonly #outbox: Outbox;
  readonly #counters: Counters;

  constructor(settings: Settings, cookies: CookieJar, outbox: Outbox, counters: Counters) {
    this.#settings = settings;
    this.#cookies = cookies;
    this.#outbox = outbox;
    this.#counters = counters;
  }

  answerOutOfTheBlue(arrival: Arrival): void {
    this.#counters.discards.outOfTheBlue++;
    // A raw socket also sees the packets of every other SCTP port on the host.
    const { lowerLayer, localPort } = this.#settings;
    if (lowerLayer === 'ip' && destinationPortOf(arrival.packet) !== localPort) return;
    const answer = answerOutOfTheBlue(arrival.packet);
    if (answer) this.#reply(arrival, answer.verificationTag, answer.chunk);
  }

  /** RFC 9260 §5.1 B: an INIT ACK, or an ABORT that says why not. */
  answerInit(arrival: Arrival, local: Identity, { tieTag = 0, crossesOurs = false } = {}): void {
    const announcement = sortParameters(
      this.#settings,
      readInit(arrival.packet, COMMON_HEADER_LENGTH),
    );
    const peer = announcement.init;
    const objection = findObjection(this.#settings, announcement);
    if (objection) {
      this.refuseInit(arrival, objection.abortCause);
      return;
    }
    const expiresAt = arrival.now + this.#settings.timers.cookieLifetime;
    const cookie = this.#cookies.seal(
      { expiresAt, tieTag, local, peer },
      originOf(arrival),
      arrival.now,
    );
    // pion 3 drops an INIT or INIT ACK that announces zero checksums, and sends an INIT of its own.
    // Any other peer has the announcement from our INIT, so the answer need not repeat it.
    const mayAnnounce = !crossesOurs || capabilitiesOf(peer).zeroChecksum;
    const ours = announce(this.#settings, local, mayAnnounce && this.#settings.zeroChecksum);
    const outboundStreams = Math.min(ours.outboundStreams, peer.inboundStreams);
    const essential = [...ours.parameters, { type: ParameterType.stateCookie, value: cookie }];
    const reports = announcement.unrecognized.map((parameter) => ({
      type: ParameterType.unrecognizedParameter,
      value: encodeParameters([parameter]),
    }));
    // The peer's parameters can make the cookie too long even for a parameter's length field.
    const cookieFits = cookie.length < this.#settings.maxPacketSize;
    for (const parameters of cookieFits ? [[...essential, ...reports], essential] : []) {
      const chunk = encodeInit(ChunkType.initAck, { ...ours, outboundStreams, parameters });
      if (COMMON_HEADER_LENGTH + chunk.length > this.#settings.maxPacketSize) continue;
      this.#reply(arrival, peer.initiateTag, chunk);
      return;
    }
    const reason = 'the parameters of this INIT are too long to answer in one packet';
    this.refuseInit(arrival, textCause(CauseCode.userInitiatedAbort, reason));
  }

  refuseInit(arrival: Arrival, cause: Cause): void {
    const { initiateTag } = readInit(arrival.packet, COMMON_HEADER_LENGTH);
    // §3.3.2: there is no tag to answer with.
    if (initiateTag === 0) {
      this.#counters.discards.malformed++;
      return;
    }
    const room = (AMPLIFICATION * arrival.packet.length - ABORT_OVERHEAD) & ~3;
    const value = cause.value.subarray(0, room);
    this.#reply(arrival, initiateTag, encodeAbort({ type: cause.type, value }));
  }

  /** §5.1.5, steps 1 to 3: the cookie of a COOKIE ECHO, if we made it for this very sender. */
  openCookie(arrival: Arrival): Cookie | undefined {
    const { packet } = arrival;
    const cookie = this.#cookies.open(chunkValue(packet, leadingChunk(packet)), originOf(arrival));
    if (cookie?.local.tag === verificationTagOf(packet)) return cookie;
    this.#counters.discards.cookie++;
    return undefined;
  }

  /** RFC 4895 §6.3: whether the COOKIE ECHO is authenticated, if it has to be. */
  isAuthentic({ packet }: Arrival, authenticator: Authenticator | undefined): boolean {
    const credentials = { localTag: verificationTagOf(packet), peerTag: undefined, authenticator };
    return new PacketReader(credentials, this.#counters).first(packet) === leadingChunk(packet);
  }

  /** §5.1.5, step 4: whether the cookie is still good. If not, the peer is told. */
  isFresh(arrival: Arrival, cookie: Cookie, authenticator: Authenticator | undefined): boolean {
    const microseconds = Math.ceil(1000 * (arrival.now - cookie.expiresAt));
    if (microseconds <= 0) return true;
    const value = encodeUint32(Math.min(microseconds, MAX_UINT32));
    this.refuseCookie(
      arrival,
      cookie,
      encodeError({ type: CauseCode.staleCookie, value }),
      authenticator,
    );
    return false;
  }

  refuseCookie(
    arrival: Arrival,
    cookie: Cookie,
    chunk: Uint8Array,
    authenticator: Authenticator | undefined,
  ): void {
    this.#counters.discards.cookie++;
    this.#reply(arrival, cookie.peer.initiateTag, chunk, authenticator);
  }

  #reply(
    { packet, route }: Arrival,
    verificationTag: VerificationTag,
    chunk: Uint8Array,
    authenticator?: Authenticator,
  ): void {
    if (!isFromUnicast(route)) return;
    const sourcePort = destinationPortOf(packet);
    const destinationPort = sourcePortOf(packet);
    this.#outbox.offer(
      { sourcePort, destinationPort, verificationTag, authenticator },
      [chunk],
      route,
    );
  }
}

/** §5.4: only the host that got the INIT ACK is confirmed. A NAT may change its UDP port. */
function originOf({ packet, route }: Arrival): string {
  return `${route?.remoteHost} ${sourcePortOf(packet)} ${destinationPortOf(packet)}`;
}
