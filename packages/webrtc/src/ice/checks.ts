import type { CryptoProvider } from '@sealane/crypto';
import type { Route } from '@sealane/wire';
import { type IceRole, TRANSACTION_ID_LENGTH } from '../stun/format.ts';
import { isAuthentic, type StunMessage } from '../stun/reader.ts';
import { StunWriter } from '../stun/writer.ts';
import type { IceCredentials } from './credentials.ts';
import { Outbox } from './outbox.ts';

/** RFC 8445 §7.1.1: that of a peer-reflexive candidate of component 1. */
const CHECK_PRIORITY = 110 * 2 ** 24 + 0xffff * 2 ** 8 + 255;

const encoder = new TextEncoder();
/** RFC 8839 §5.4: a password has at most 256 characters, all ASCII. */
const keyBytes = new Uint8Array(256);

/** Valid until the next call. */
function keyOf({ password }: IceCredentials): Uint8Array {
  return keyBytes.subarray(0, encoder.encodeInto(password, keyBytes).written);
}

/** The fragment of the agent to which a check is addressed (RFC 8445 §7.3). */
export function addresseeOf(request: StunMessage): string | undefined {
  const colon = request.username?.indexOf(':') ?? -1;
  return colon < 0 ? undefined : request.username?.slice(0, colon);
}

/**
 * RFC 8489 §9.1.3: the answer to a request that has no valid credentials. Its source may be
 * forged, so there is no answer where that would be larger than the request.
 */
export function refuseStranger(request: StunMessage, route: Route, outbox: Outbox): void {
  const complete = request.username !== undefined && request.integrity !== undefined;
  const response = new StunWriter('error', request.transactionId)
    .errorCode(complete ? 'unauthenticated' : 'badRequest')
    .finish();
  if (response.length <= request.length) outbox.add(response, route);
}

/** One agent's connectivity checks (RFC 8445 §7): writes, authenticates and answers them. */
export class Checks {
  readonly outbox = new Outbox();
  sent = 0;
  answered = 0;
  refused = 0;
  readonly #crypto: CryptoProvider;
  readonly #role: IceRole;
  readonly #local: IceCredentials;
  readonly #remote: IceCredentials;
  readonly #tiebreaker: Uint8Array;

  constructor(
    crypto: CryptoProvider,
    role: IceRole,
    local: IceCredentials,
    remote: IceCredentials,
  ) {
    this.#crypto = crypto;
    this.#role = role;
    this.#local = local;
    this.#remote = remote;
    this.#tiebreaker = crypto.randomBytes(8);
  }

  newTransactionId(): Uint8Array {
    return this.#crypto.randomBytes(TRANSACTION_ID_LENGTH);
  }

  /** Returns the bytes sent, which are none if the check would be longer than `limit`. */
  send(route: Route, transactionId: Uint8Array, nominate: boolean, limit = Infinity): number {
    const request = new StunWriter('request', transactionId)
      .username(`${this.#remote.usernameFragment}:${this.#local.usernameFragment}`)
      .priority(CHECK_PRIORITY)
      .role(this.#role, this.#tiebreaker);
    if (nominate) request.useCandidate();
    request.integrity(this.#crypto, 'sha1', keyOf(this.#remote));
    const bytes = request.finish();
    if (bytes.length > limit) return 0;
    this.outbox.add(bytes, route);
    this.sent++;
    return bytes.length;
  }

  isAuthenticResponse(response: StunMessage): boolean {
    return (
      response.unknownAttributes.length === 0 &&
      isAuthentic(response, keyOf(this.#remote), this.#crypto)
    );
  }

  /** Whether the request is a valid check. If not, this has sent the error response. */
  admit(request: StunMessage, route: Route): boolean {
    if (!this.#isAuthenticRequest(request)) {
      refuseStranger(request, route, this.outbox);
    } else if (request.unknownAttributes.length > 0) {
      const response = new StunWriter('error', request.transactionId);
      response.errorCode('unknownAttribute').unknownAttributes(request.unknownAttributes);
      this.#respond(request, response, route);
    } else if (request.role === this.#role) {
      // §6.1.1 fixes the roles where one agent is lite, so it is always the peer that must switch.
      const response = new StunWriter('error', request.transactionId);
      this.#respond(request, response.errorCode('roleConflict'), route);
    } else {
      return true;
    }
    this.refused++;
    return false;
  }

  answer(request: StunMessage, route: Route): void {
    const response = new StunWriter('success', request.transactionId);
    this.#respond(request, response.xorMappedAddress(route.remoteHost, route.remotePort), route);
    this.answered++;
  }

  #isAuthenticRequest(request: StunMessage): boolean {
    return (
      addresseeOf(request) === this.#local.usernameFragment &&
      isAuthentic(request, keyOf(this.#local), this.#crypto)
    );
  }

  #respond(request: StunMessage, response: StunWriter, route: Route): void {
    const algorithm = request.integrity?.algorithm ?? 'sha1';
    response.integrity(this.#crypto, algorithm, keyOf(this.#local));
    this.outbox.add(response.finish(), route);
  }
}
