// The choices that both versions make in the same way.

import type { KeyShareAnswer } from '@sealane/crypto';
import { copyBytes, EMPTY_BYTES } from '@sealane/wire';
import { ProtocolError } from '../alerts.ts';
import { type CipherSuite, type Group, VERSION_CODES } from '../algorithms.ts';
import { MAX_PLAINTEXT_LENGTH } from '../record/framing.ts';
import { isHostName, MIN_DATAGRAM_SIZE, type Settings } from '../settings.ts';
import type { DtlsSecurity, DtlsVersion } from '../types.ts';
import type { ProvenPeer } from './authentication.ts';
import type { HandshakeHost } from './machine.ts';
import {
  ALPN,
  CONNECTION_ID,
  Extensions,
  RECORD_SIZE_LIMIT,
  SERVER_NAME,
  SERVER_NAME_USED,
  USE_SRTP,
} from './messages/extensions.ts';
import { type ClientHello, NO_COMPRESSION, type ServerHello } from './messages/hello.ts';

export const COOKIE_LENGTH = 20;
const MIN_RECORD_SIZE_LIMIT = 64;

/** Each is empty where its direction has none. */
export interface ConnectionIds {
  readonly negotiated: boolean;
  readonly own: Uint8Array;
  readonly peer: Uint8Array;
}

/** What the hellos settle about the application. */
export interface ApplicationTerms {
  readonly serverName: string | undefined;
  readonly alpn: string | undefined;
  readonly srtpProfile: number | undefined;
}

export function selectCipherSuite(
  settings: Settings,
  hello: ClientHello,
  version: DtlsVersion,
): CipherSuite {
  const suite = settings.cipherSuites.find(
    (candidate) => candidate.version === version && hello.cipherSuites.includes(candidate.code),
  );
  if (suite) return suite;
  throw new ProtocolError('handshake_failure', 'the client offers no cipher suite that we can use');
}

export function checkCipherSuite(
  settings: Settings,
  hello: ServerHello,
  version: DtlsVersion,
): CipherSuite {
  const suite = settings.cipherSuites.find(({ code }) => code === hello.cipherSuite);
  if (suite?.version === version) return suite;
  throw new ProtocolError('illegal_parameter', 'the server chose a cipher suite not offered');
}

/** Never empty, and in our order of preference. */
export function sharedGroups(
  settings: Settings,
  offered: readonly number[],
  version: DtlsVersion,
): Group[] {
  const groups = settings.groups.filter(
    ({ code, versions }) => offered.includes(code) && versions.includes(version),
  );
  if (groups.length > 0) return groups;
  throw new ProtocolError('handshake_failure', 'the client offers no group that we can use');
}

export function groupNotOffered(): ProtocolError {
  return new ProtocolError('illegal_parameter', 'the server chose a group that was not offered');
}

/** Takes what the provider made of the peer's key share. */
export function checkKeyShare<Result extends Uint8Array | KeyShareAnswer>(
  result: Result | undefined,
): Result {
  if (result) return result;
  throw new ProtocolError('illegal_parameter', "the peer's key share is not valid for its group");
}

/** RFC 9146 §3, from the peer's hello. */
export function agreeConnectionIds(settings: Settings, extensions: Extensions): ConnectionIds {
  const own = settings.connectionId;
  const peer = own && extensions.get(CONNECTION_ID);
  if (settings.overSctp && !settings.rfc6083 && !peer?.length) {
    const reason = 'the peer has no Connection ID, which DTLS over SCTP requires';
    throw new ProtocolError('handshake_failure', reason);
  }
  if (!own || !peer) return { negotiated: false, own: EMPTY_BYTES, peer: EMPTY_BYTES };
  if (peer.length + MIN_DATAGRAM_SIZE > settings.maxDatagramSize) {
    const reason = "the peer's Connection ID leaves no room in a datagram: raise maxDatagramSize";
    throw new ProtocolError('handshake_failure', reason);
  }
  return { negotiated: true, own, peer: copyBytes(peer) };
}

/** RFC 8449 §4: we take records of any size, and DTLS 1.3 counts the content type. */
export function ownRecordSizeLimit(version: DtlsVersion): number {
  return MAX_PLAINTEXT_LENGTH + (version === '1.3' ? 1 : 0);
}

/** A server's answer to the name, ALPN, SRTP profiles and record size limit of a ClientHello. */
export function answerApplicationTerms(
  host: HandshakeHost,
  offer: Extensions,
  version: DtlsVersion,
): { terms: ApplicationTerms; answer: Extensions } {
  const serverName = offer.get(SERVER_NAME);
  if (serverName !== undefined && !isHostName(serverName)) {
    throw new ProtocolError('illegal_parameter', 'the server name is not a host name');
  }
  const answer = new Extensions();
  const alpn = selectAlpn(host.settings, offer);
  if (alpn) answer.set(ALPN, [alpn]);
  const srtpProfile = host.settings.srtpProfiles.find((code) =>
    offer.get(USE_SRTP)?.includes(code),
  );
  if (srtpProfile !== undefined) answer.set(USE_SRTP, [srtpProfile]);
  if (applyRecordSizeLimit(host, offer)) answer.set(RECORD_SIZE_LIMIT, ownRecordSizeLimit(version));
  return { terms: { serverName, alpn, srtpProfile }, answer };
}

/** The client's side of `answerApplicationTerms`. */
export function acceptApplicationTerms(host: HandshakeHost, answer: Extensions): ApplicationTerms {
  // Decoded only to see that it is empty.
  answer.get(SERVER_NAME_USED);
  const selected = answer.get(ALPN);
  if (selected && !(selected.length === 1 && host.settings.alpn.includes(selected[0]))) {
    throw new ProtocolError('illegal_parameter', 'the server chose an ALPN protocol not offered');
  }
  const profiles = answer.get(USE_SRTP);
  if (profiles && !(profiles.length === 1 && host.settings.srtpProfiles.includes(profiles[0]))) {
    throw new ProtocolError('illegal_parameter', 'the server chose an SRTP profile not offered');
  }
  applyRecordSizeLimit(host, answer);
  return { serverName: host.settings.serverName, alpn: selected?.[0], srtpProfile: profiles?.[0] };
}

/** The session ID stays empty: no session is ever resumed, and RFC 9147 §5 forbids an echo. */
export function createServerHello(
  random: Uint8Array,
  suite: CipherSuite,
  extensions: Extensions,
): ServerHello {
  return {
    legacyVersion: VERSION_CODES['1.2'],
    random,
    sessionId: EMPTY_BYTES,
    cipherSuite: suite.code,
    compressionMethod: NO_COMPRESSION,
    extensions,
  };
}

export function describeSecurity(
  suite: CipherSuite,
  group: Group,
  peer: ProvenPeer | undefined,
  terms: ApplicationTerms,
): DtlsSecurity {
  return {
    version: suite.version,
    cipherSuite: suite.name,
    group: group.name,
    signatureScheme: peer?.scheme.name ?? 'anonymous',
    ...terms,
  };
}

function selectAlpn({ alpn }: Settings, offer: Extensions): string | undefined {
  const offered = alpn.length > 0 ? offer.get(ALPN) : undefined;
  if (!offered) return undefined;
  const protocol = alpn.find((candidate) => offered.includes(candidate));
  if (protocol) return protocol;
  throw new ProtocolError(
    'no_application_protocol',
    `the client offers none of ${alpn.join(', ')}`,
  );
}

/** Returns whether the peer gave one. */
function applyRecordSizeLimit(host: HandshakeHost, extensions: Extensions): boolean {
  const limit = extensions.get(RECORD_SIZE_LIMIT);
  // RFC 6083 §3.2 fixes the size of a record.
  if (limit === undefined || host.settings.rfc6083) return false;
  if (limit < MIN_RECORD_SIZE_LIMIT) {
    throw new ProtocolError('illegal_parameter', `a record_size_limit of ${limit} is too low`);
  }
  host.limitRecordSize(limit);
  return true;
}
