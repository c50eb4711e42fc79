// Both sides of a HelloRetryRequest: RFC 9846 §4.2.2, §4.2.4 and §4.3.8, RFC 9147 §5.1.

import { EMPTY_BYTES, equalBytes } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import { type CipherSuite, type Group, VERSION_CODES } from '../../algorithms.ts';
import type { Settings } from '../../settings.ts';
import {
  CLIENT_SHARES,
  COOKIE,
  Extensions,
  ExtensionType,
  REQUESTED_GROUP,
  SELECTED_VERSION,
} from '../messages/extensions.ts';
import {
  type ClientHello,
  encodeClientHello,
  HELLO_RETRY_RANDOM,
  type ServerHello,
} from '../messages/hello.ts';
import { createServerHello, groupNotOffered } from '../negotiation.ts';
import { destroyShares, type Offer, offerShares } from '../offer.ts';

const { supportedVersions, keyShare, cookie, padding, earlyData, preSharedKey } = ExtensionType;
/** Far above what servers use, and low enough to fit beside our other extensions. */
const MAX_COOKIE_LENGTH = 16_384;

/** What a server asks to have changed. At least one is set. */
export interface RetryDemand {
  readonly group: Group | undefined;
  readonly cookie: Uint8Array | undefined;
}

export function createRetryRequest(suite: CipherSuite, demand: RetryDemand): ServerHello {
  const extensions = new Extensions()
    .set(SELECTED_VERSION, VERSION_CODES['1.3'])
    .set(REQUESTED_GROUP, demand.group?.code)
    .set(COOKIE, demand.cookie);
  return createServerHello(HELLO_RETRY_RANDOM, suite, extensions);
}

/** The client's second offer. It takes over the first one's hello. */
export function followRetryRequest(settings: Settings, first: Offer, request: ServerHello): Offer {
  const { extensions } = request;
  extensions.checkAnswer(first.hello.extensions, [supportedVersions, keyShare, cookie]);
  const wantedCookie = extensions.get(COOKIE);
  const wantedGroup = extensions.get(REQUESTED_GROUP);
  if (wantedCookie && wantedCookie.length > MAX_COOKIE_LENGTH) {
    throw new ProtocolError('illegal_parameter', "the server's cookie is too long");
  }
  const hasShare = first.shares.some(({ group }) => group.code === wantedGroup);
  if (hasShare || (wantedGroup === undefined && !wantedCookie)) {
    throw new ProtocolError('illegal_parameter', 'a HelloRetryRequest asks for no change');
  }

  first.hello.extensions.set(COOKIE, wantedCookie);
  if (wantedGroup === undefined) return first;
  const group = settings.groups.find(({ code }) => code === wantedGroup);
  if (!group) throw groupNotOffered();
  destroyShares(first);
  return offerShares(settings, first.hello, [group]);
}

export function checkSecondHello(
  first: ClientHello,
  second: ClientHello,
  demand: RetryDemand,
): void {
  if (!equalBytes(second.extensions.get(COOKIE) ?? EMPTY_BYTES, demand.cookie ?? EMPTY_BYTES)) {
    throw new ProtocolError('illegal_parameter', 'the client did not return our cookie');
  }
  const mayChange: number[] = [cookie, padding, earlyData, preSharedKey];
  if (demand.group) {
    const shares = second.extensions.require(CLIENT_SHARES);
    if (shares.length !== 1 || shares[0].group !== demand.group.code) {
      throw new ProtocolError('illegal_parameter', 'the client did not send the share asked for');
    }
    mayChange.push(keyShare);
  }
  if (
    second.extensions.raw.has(earlyData) ||
    !equalBytes(fixedPart(first, mayChange), fixedPart(second, mayChange))
  ) {
    throw new ProtocolError('illegal_parameter', 'the second ClientHello differs from the first');
  }
}

/** The hello without these extensions, and with the others in a fixed order. */
function fixedPart(hello: ClientHello, omitted: readonly number[]): Uint8Array {
  const extensions = new Extensions();
  for (const [type, data] of [...hello.extensions.raw].sort(([left], [right]) => left - right)) {
    if (!omitted.includes(type)) extensions.raw.set(type, data);
  }
  return encodeClientHello({ ...hello, extensions });
}
