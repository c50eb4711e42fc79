import { checkInteger, DecodeError, type Endpoint, type Route, SealaneError } from '@sealane/wire';
import { Association } from './association.ts';
import { KeyRing } from './auth/key-ring.ts';
import { Counters } from './counters.ts';
import { Outbox } from './outbox.ts';
import { ChunkType } from './packet/chunk.ts';
import { type Cause, CauseCode, encodeAbort, textCause } from './packet/error.ts';
import {
  COMMON_HEADER_LENGTH,
  destinationPortOf,
  leadingChunk,
  sourcePortOf,
  verificationTagOf,
} from './packet/header.ts';
import { isIntact } from './packet-reader.ts';
import { chooseIdentity, type Identity } from './procedures/announcement.ts';
import { CookieJar } from './procedures/cookie.ts';
import { authenticatorFor, negotiate } from './procedures/negotiation.ts';
import { type Arrival, Responder } from './procedures/responder.ts';
import { Registry } from './registry.ts';
import { MAX_UINT32, resolveSettings, type Settings } from './settings.ts';
import type { SctpDiscards, SctpEndpointOptions } from './types.ts';

const MAX_WAITING_ANSWERS = 1024;

const FULL: Cause = textCause(CauseCode.userInitiatedAbort, 'it has too many associations');

/** The associations of one socket. It stores nothing for a peer before a valid COOKIE ECHO. */
export class SctpEndpoint implements Endpoint<Association> {
  readonly #options: SctpEndpointOptions;
  readonly #settings: Settings;
  readonly #maxAssociations: number;
  readonly #counters = new Counters();
  readonly #registry = new Registry();
  readonly #cookies: CookieJar;
  readonly #outbox: Outbox;
  readonly #responder: Responder;
  #transmitRoute: Route | undefined;

  constructor(options: SctpEndpointOptions) {
    const { maxAssociations = 10_000 } = options;
    this.#options = { ...options };
    this.#settings = resolveSettings(options);
    this.#maxAssociations = checkInteger('maxAssociations', maxAssociations, 0, MAX_UINT32);
    this.#cookies = new CookieJar(options.crypto);
    this.#outbox = new Outbox(this.#settings, this.#counters, MAX_WAITING_ANSWERS);
    this.#responder = new Responder(this.#settings, this.#cookies, this.#outbox, this.#counters);
  }

  get transmitRoute(): Route | undefined {
    return this.#transmitRoute;
  }

  /** `discards` counts the packets that reached no association. */
  stats(): { readonly associations: number; readonly discards: SctpDiscards } {
    return { associations: this.#registry.size, discards: { ...this.#counters.discards } };
  }

  connect(route: Route, remotePort: number, now: number): Association {
    if (this.#registry.findByAddress(route, remotePort)) {
      const message = `there is already an association with ${route.remoteHost}:${route.remotePort}`;
      throw new SealaneError('ERR_SCTP_ALREADY_CONNECTED', message);
    }
    if (this.#isFull) {
      const message = `the limit of ${this.#maxAssociations} associations is reached`;
      throw new SealaneError('ERR_TOO_MANY_PEERS', message);
    }
    const association = this.#create(route, remotePort, this.#unusedIdentity());
    association.connect(now);
    return association;
  }

  handlePacket(packet: Uint8Array, now: number, route: Route): Association | undefined {
    const association = this.#find(packet, route) ?? this.#greet({ packet, route, now });
    if (!association) return undefined;
    association.handlePacket(packet, now, route);
    this.#registry.update(association);
    return association;
  }

  pollTransmit(buffer: Uint8Array, _now: number, offset = 0): number {
    const ready = this.#outbox.shift();
    if (!ready) return 0;
    buffer.set(ready.bytes, offset);
    this.#transmitRoute = ready.route;
    return ready.bytes.length;
  }

  remove(association: Association): void {
    this.#registry.remove(association);
  }

  get #isFull(): boolean {
    return this.#registry.size >= this.#maxAssociations;
  }

  /** By its tag, which survives a NAT's change of port; failing that, by where it came from. */
  #find(packet: Uint8Array, route: Route): Association | undefined {
    if (packet.length < COMMON_HEADER_LENGTH) return undefined;
    if (destinationPortOf(packet) !== this.#settings.localPort) return undefined;
    const port = sourcePortOf(packet);
    const tagged = this.#registry.findByTag(verificationTagOf(packet));
    return tagged?.remotePort === port ? tagged : this.#registry.findByAddress(route, port);
  }

  /** Deals with a packet of no association, and returns a new one if the packet has earned it. */
  #greet(arrival: Arrival & { readonly route: Route }): Association | undefined {
    const { packet } = arrival;
    if (!isIntact(packet, this.#settings, this.#counters)) return undefined;
    const listening =
      this.#options.listen && destinationPortOf(packet) === this.#settings.localPort;
    const type = listening ? packet[leadingChunk(packet)] : undefined;
    try {
      if (type === ChunkType.cookieEcho) return this.#accept(arrival);
      if (type !== ChunkType.init) this.#responder.answerOutOfTheBlue(arrival);
      else if (this.#isFull) this.#responder.refuseInit(arrival, FULL);
      else this.#responder.answerInit(arrival, this.#unusedIdentity());
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      this.#counters.discards.malformed++;
    }
    return undefined;
  }

  /** RFC 9260 §5.1.5, with the keys that the cookie holds (RFC 4895 §6.3). */
  #accept(arrival: Arrival & { readonly route: Route }): Association | undefined {
    const responder = this.#responder;
    const cookie = responder.openCookie(arrival);
    if (!cookie) return undefined;
    const terms = negotiate(this.#settings, cookie.local, cookie.peer);
    const authenticator = authenticatorFor(this.#settings, terms, new KeyRing());
    if (!responder.isAuthentic(arrival, authenticator)) return undefined;
    if (!responder.isFresh(arrival, cookie, authenticator)) return undefined;
    if (this.#isFull || this.#registry.findByTag(cookie.local.tag)) {
      responder.refuseCookie(arrival, cookie, encodeAbort(FULL), authenticator);
      return undefined;
    }
    return this.#create(arrival.route, sourcePortOf(arrival.packet), cookie.local);
  }

  #create(route: Route, port: number, identity: Identity): Association {
    const heritage = { settings: this.#settings, cookies: this.#cookies, identity };
    const association = new Association(this.#options, { port, route }, heritage);
    this.#registry.update(association);
    return association;
  }

  #unusedIdentity(): Identity {
    for (;;) {
      const identity = chooseIdentity(this.#settings);
      if (!this.#registry.findByTag(identity.tag)) return identity;
    }
  }
}
