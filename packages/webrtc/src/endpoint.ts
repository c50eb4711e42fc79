import type { DtlsRole } from '@sealane/dtls';
import { createSnapInit } from '@sealane/sctp';
import { type Address, type Endpoint, type Route, readUint32, SealaneError } from '@sealane/wire';
import { type Fingerprint, fingerprintOf } from './fingerprint.ts';
import { addresseeOf, refuseStranger } from './ice/checks.ts';
import { createIceCredentials, randomIceText } from './ice/credentials.ts';
import { Outbox } from './ice/outbox.ts';
import { RouteTable } from './ice/route-table.ts';
import {
  DEFAULT_MAX_MESSAGE_SIZE,
  DEFAULT_MAX_PEERS,
  DEFAULT_SCTP_PORT,
  type WebRtcOptions,
} from './options.ts';
import { sctpOptionsFor } from './sctp-options.ts';
import type { LocalDescription, Setup } from './sdp/description.ts';
import { readDescription } from './sdp/read.ts';
import { writeAnswer, writeOffer } from './sdp/write.ts';
import { type SessionContext, WebRtcSession } from './session.ts';
import { looksLikeStun, readStunMessage } from './stun/reader.ts';

export interface Negotiation {
  readonly session: WebRtcSession;
  readonly sdp: string;
}

/** RFC 8842 §4 asks for 120 bits. */
const TLS_ID_LENGTH = 24;

/**
 * Every WebRTC peer of one UDP port. A check finds its session by the username that the SDP gave
 * out, and all else by a route on which a check has succeeded.
 */
export class WebRtcEndpoint implements Endpoint<WebRtcSession> {
  readonly #options: WebRtcOptions;
  readonly #fingerprint: Fingerprint;
  readonly #sessions = new Map<string, WebRtcSession>();
  readonly #routes = new RouteTable<WebRtcSession>();
  readonly #outbox = new Outbox();

  constructor(options: WebRtcOptions) {
    this.#options = options;
    this.#fingerprint = fingerprintOf(options.crypto, options.credentials.chain[0]);
  }

  get transmitRoute(): Route | undefined {
    return this.#outbox.transmitRoute;
  }

  /** Answers as an ICE-lite agent. Throws ERR_SDP_INVALID or ERR_TOO_MANY_PEERS. */
  answer(offerSdp: string, candidates: readonly Address[], now: number): Negotiation {
    const offer = readDescription(offerSdp, 'offer');
    const dtlsRole = this.#answerRole(offer.setup);
    const local = this.#describeNewSession(offer.sctpInit !== undefined);
    const sdp = writeAnswer(offer, local, dtlsRole === 'client' ? 'active' : 'passive', candidates);
    const session = new WebRtcSession(this.#contextOf(local), local.sctpInit, now, {
      offer,
      dtlsRole,
    });
    this.#sessions.set(session.usernameFragment, session);
    return { session, sdp };
  }

  /** Offers as a controlling agent. The session goes on with `acceptAnswer`. */
  offer(now: number): Negotiation {
    const local = this.#describeNewSession(true);
    const session = new WebRtcSession(this.#contextOf(local), local.sctpInit, now);
    this.#sessions.set(session.usernameFragment, session);
    return { session, sdp: writeOffer(local) };
  }

  handlePacket(packet: Uint8Array, now: number, route: Route): WebRtcSession | undefined {
    if (looksLikeStun(packet)) return this.#handleStun(packet, now, route);
    const session = this.#routes.ownerOf(route);
    session?.handlePacket(packet, now, route);
    return session;
  }

  pollTransmit(buffer: Uint8Array, now: number, offset = 0): number {
    return this.#outbox.pollTransmit(buffer, now, offset);
  }

  remove(session: WebRtcSession): void {
    this.#sessions.delete(session.usernameFragment);
    session.releaseRoutes();
  }

  #handleStun(packet: Uint8Array, now: number, route: Route): WebRtcSession | undefined {
    const message = readStunMessage(packet);
    if (message === undefined) return undefined;
    const isRequest = message.class === 'request';
    const session = isRequest
      ? this.#sessions.get(addresseeOf(message) ?? '')
      : this.#routes.ownerOf(route);
    if (session !== undefined) session.handleStunMessage(message, now, route);
    else if (isRequest) refuseStranger(message, route, this.#outbox);
    return session;
  }

  /** RFC 8842 §5.3 */
  #answerRole(offered: Setup): DtlsRole {
    if (offered === 'actpass') return this.#options.dtlsRole ?? 'client';
    return offered === 'active' ? 'server' : 'client';
  }

  #describeNewSession(mayUseSnap: boolean): LocalDescription {
    const { crypto, sctp, maxMessageSize, maxPeers = DEFAULT_MAX_PEERS } = this.#options;
    if (this.#sessions.size >= maxPeers) {
      const message = `there are already ${maxPeers} peers: try again later, or raise maxPeers`;
      throw new SealaneError('ERR_TOO_MANY_PEERS', message);
    }
    const usesSnap = mayUseSnap && (this.#options.snap ?? true);
    return {
      sessionId: readUint32(crypto.randomBytes(4), 0),
      ice: createIceCredentials(crypto),
      fingerprint: this.#fingerprint,
      tlsId: randomIceText(crypto, TLS_ID_LENGTH),
      sctpPort: sctp?.localPort ?? DEFAULT_SCTP_PORT,
      maxMessageSize: maxMessageSize ?? DEFAULT_MAX_MESSAGE_SIZE,
      sctpInit: usesSnap ? createSnapInit(sctpOptionsFor(this.#options)) : undefined,
    };
  }

  #contextOf({ ice }: LocalDescription): SessionContext {
    return { options: this.#options, routes: this.#routes, ice };
  }
}
