import type { KeyShare } from '@sealane/crypto';
import { EMPTY_BYTES } from '@sealane/wire';
import { codesOf, type Group, SIGNATURE_SCHEMES, VERSION_CODES } from '../algorithms.ts';
import type { Settings } from '../settings.ts';
import {
  ALPN,
  CLIENT_SHARES,
  CONNECTION_ID,
  EC_POINT_FORMATS,
  EXTENDED_MASTER_SECRET,
  Extensions,
  OFFERED_VERSIONS,
  RECORD_SIZE_LIMIT,
  RENEGOTIATION_INFO,
  SERVER_NAME,
  SIGNATURE_ALGORITHMS,
  SUPPORTED_GROUPS,
  UNCOMPRESSED_POINTS,
  USE_SRTP,
} from './messages/extensions.ts';
import { type ClientHello, NO_COMPRESSION, RANDOM_LENGTH } from './messages/hello.ts';
import { ownRecordSizeLimit } from './negotiation.ts';
import { type Binding, renegotiationInfo } from './v12/secure-renegotiation.ts';

export interface OfferedShare {
  readonly group: Group;
  readonly share: KeyShare;
}

/** A ClientHello for every version that is allowed, with the private halves of its key shares. */
export interface Offer {
  readonly hello: ClientHello;
  readonly shares: readonly OfferedShare[];
}

export function createOffer(settings: Settings, previous?: Binding): Offer {
  const { versions, groups, alpn, srtpProfiles } = settings;
  const extensions = new Extensions()
    .set(SERVER_NAME, settings.serverName)
    .set(SUPPORTED_GROUPS, codesOf(groups))
    .set(SIGNATURE_ALGORITHMS, codesOf(SIGNATURE_SCHEMES))
    .set(USE_SRTP, srtpProfiles.length > 0 ? srtpProfiles : undefined)
    .set(ALPN, alpn.length > 0 ? alpn : undefined)
    .set(RECORD_SIZE_LIMIT, settings.rfc6083 ? undefined : ownRecordSizeLimit(versions[0]))
    .set(CONNECTION_ID, settings.connectionId);
  if (versions.includes('1.2')) {
    extensions
      .set(EC_POINT_FORMATS, Uint8Array.of(UNCOMPRESSED_POINTS))
      .set(EXTENDED_MASTER_SECRET, true)
      .set(RENEGOTIATION_INFO, renegotiationInfo('client', previous));
  }
  const hello: ClientHello = {
    legacyVersion: VERSION_CODES['1.2'],
    random: settings.crypto.randomBytes(RANDOM_LENGTH),
    sessionId: EMPTY_BYTES,
    legacyCookie: previous?.cookie ?? EMPTY_BYTES,
    cipherSuites: codesOf(settings.cipherSuites),
    compressionMethods: Uint8Array.of(NO_COMPRESSION),
    extensions,
  };
  if (!versions.includes('1.3')) return { hello, shares: [] };

  extensions.set(
    OFFERED_VERSIONS,
    versions.map((version) => VERSION_CODES[version]),
  );
  return offerShares(settings, hello, firstShares(settings));
}

/**
 * An ML-KEM share spreads the hello over two datagrams, which a DTLS 1.2 server such as Mbed TLS
 * cannot take. Where the server may be one, the hello has no share, and a DTLS 1.3 server asks for
 * the one it likes best (RFC 9846 §4.3.8). Given X25519 alone, it might settle for that.
 */
function firstShares(settings: Settings): readonly Group[] {
  const { groups, versions, overSctp, expectsDtls13 } = settings;
  const mustStaySmall = !overSctp && !expectsDtls13 && versions.includes('1.2');
  if (mustStaySmall && groups[0].name === 'X25519MLKEM768') return [];
  // Nearly every server takes X25519, so its share saves a round trip where the first is unknown.
  return groups.filter((group, index) => index === 0 || group.name === 'X25519');
}

/** Puts fresh shares for these groups in the hello, in place of any that it has. */
export function offerShares(
  { crypto }: Settings,
  hello: ClientHello,
  groups: readonly Group[],
): Offer {
  const shares = groups.map((group) => ({ group, share: crypto.beginKeyExchange(group.name) }));
  hello.extensions.set(
    CLIENT_SHARES,
    shares.map(({ group, share }) => ({ group: group.code, publicKey: share.publicKey })),
  );
  return { hello, shares };
}

/** RFC 9846 §F.1: forward secrecy begins when the private halves are gone. */
export function destroyShares({ shares }: Offer): void {
  for (const { share } of shares) share.destroy?.();
}
