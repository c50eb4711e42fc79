import { ByteReader, EMPTY_BYTES } from '@sealane/wire';
import type { Connection } from '../connection.ts';
import { readAddresses } from '../packet/address.ts';
import { CauseCode, encodeError } from '../packet/error.ts';
import { COMMON_HEADER_LENGTH } from '../packet/header.ts';
import { readInit } from '../packet/init.ts';
import { chooseIdentity, sortParameters } from './announcement.ts';
import type { HandshakeParts } from './handshake.ts';
import { authenticatorFor, negotiate, type Terms } from './negotiation.ts';
import type { Arrival } from './responder.ts';

/** INIT and COOKIE ECHO in an established association: duplicates, or a restart (RFC 9260 §5.2). */
export class RestartWatch {
  readonly #parts: HandshakeParts;
  readonly #connection: Connection;
  /** Marks the cookies made during this association. Chosen when the first is. */
  #tieTag = 0;

  constructor(parts: HandshakeParts, connection: Connection) {
    this.#parts = parts;
    this.#connection = connection;
  }

  /** §5.2.2. Whatever the answer, the association stays as it is. */
  handleInit(arrival: Arrival): void {
    const { settings, responder, counters } = this.#parts;
    const { shutdown } = this.#connection;
    if (shutdown.isAcknowledged) {
      shutdown.repeat();
    } else if (!settings.allowRestart) {
      counters.discards.outOfTheBlue++;
    } else if (this.#addsAddresses(arrival)) {
      responder.refuseInit(arrival, {
        type: CauseCode.restartWithNewAddresses,
        value: EMPTY_BYTES,
      });
    } else {
      this.#tieTag ||= new ByteReader(settings.crypto.randomBytes(6)).uint48() || 1;
      responder.answerInit(arrival, chooseIdentity(settings), { tieTag: this.#tieTag });
    }
  }

  /** §5.2.4. Returns the terms of the association that takes this one's place, if one does. */
  handleCookieEcho(arrival: Arrival): Terms | 'duplicate' | undefined {
    const { settings, keys, responder, counters } = this.#parts;
    const { terms, authenticator, shutdown } = this.#connection;
    const cookie = responder.openCookie(arrival);
    // RFC 4895 §6.3: the keys of the existing association decide, even over a restart.
    if (!cookie || !responder.isAuthentic(arrival, authenticator)) return undefined;

    const sameLocalTag = cookie.local.tag === terms.local.tag;
    const samePeerTag = cookie.peer.initiateTag === terms.peer.initiateTag;
    if (sameLocalTag && samePeerTag) return 'duplicate';
    // Table 12: action A has our Tie-Tags, and B our tag. Either way the peer has begun anew.
    const tied = cookie.tieTag !== 0 && cookie.tieTag === this.#tieTag;
    if (!settings.allowRestart || samePeerTag || !(tied || sameLocalTag)) {
      counters.discards.cookie++;
      return undefined;
    }
    const newTerms = negotiate(settings, cookie.local, cookie.peer);
    const newAuthenticator = authenticatorFor(settings, newTerms, keys);
    if (!responder.isFresh(arrival, cookie, newAuthenticator)) return undefined;
    if (!shutdown.isAcknowledged) return newTerms;

    const cause = { type: CauseCode.cookieReceivedWhileShuttingDown, value: EMPTY_BYTES };
    responder.refuseCookie(arrival, cookie, encodeError(cause), newAuthenticator);
    shutdown.repeat();
    return undefined;
  }

  #addsAddresses({ packet, route }: Arrival): boolean {
    const { paths } = this.#connection;
    const { addresses } = paths;
    if (!paths.isConfirmed(route?.remoteHost)) return true;
    if (!addresses) return false;
    const { init } = sortParameters(this.#parts.settings, readInit(packet, COMMON_HEADER_LENGTH));
    const listed = readAddresses(init.parameters);
    return listed.some((host) => addresses.admits(host) && !addresses.remote.has(host));
  }
}
