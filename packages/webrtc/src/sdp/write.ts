import { type Address, invalidArgument } from '@sealane/wire';
import ipaddr from 'ipaddr.js';
import { type MediaDescription, type SessionAttributes, write } from 'sdp-transform';
import {
  type Codec,
  DATA_CHANNEL_FORMAT,
  HOST,
  isPort,
  LEGACY_PROTOCOL,
  type LocalDescription,
  MID_EXTENSION,
  type RemoteDescription,
  type Section,
  type Setup,
} from './description.ts';

/** RFC 8839 §4.3.1: the default destination of a section that has none. */
const NO_DESTINATION = { port: 9, connection: { version: 4, ip: '0.0.0.0' } };

const OFFERED_SECTION = {
  type: 'application',
  protocol: 'UDP/DTLS/SCTP',
  format: DATA_CHANNEL_FORMAT,
  mid: '0',
};

const MAX_STREAMS = 65_535;

/** It has no candidates: the answerer learns our address from our checks. */
export function writeOffer(local: LocalDescription): string {
  const data = {
    ...dataMedia(OFFERED_SECTION, local, local.tlsId),
    ...transportOf(local, 'actpass'),
  };
  return writeSession(local, groupOf([OFFERED_SECTION]), [data]);
}

/**
 * RFC 3264 §6: a section for each of the offer's. Media that is bundled with the data is accepted as
 * inactive, because to reject the tagged section is to reject its whole group (RFC 9429 §5.3.1), and
 * aiortc cannot take a rejected section at all. Every other section is rejected.
 */
export function writeAnswer(
  offer: RemoteDescription,
  local: LocalDescription,
  setup: Setup,
  candidates: readonly Address[],
): string {
  checkCandidates(candidates);
  const { dataSection, bundle } = offer;
  const bundled = new Set(bundle);
  const tagged = bundle.at(0) ?? dataSection;
  const transport = { ...transportOf(local, setup), ...defaultDestination(tagged, candidates[0]) };
  const ofTagged = {
    candidates: candidates.map(hostCandidate),
    endOfCandidates: 'end-of-candidates' as const,
    // RFC 9143 §9.3.1.2: this speaks for the bundle's media, even where it is the data that is tagged.
    ...(bundle.length > 1 ? { rtcpMux: 'rtcp-mux' as const } : {}),
  };
  // RFC 8842 §5.3: an answer has a tls-id only if the offer had one.
  const tlsId = offer.hasTlsId ? local.tlsId : undefined;
  const media = offer.sections.map((section) => {
    // RFC 9143 §7.1.3 wants the transport in the tagged section alone, but aiortc needs it in each.
    const shared = { ...transport, ...(section === tagged ? ofTagged : {}) };
    if (section === dataSection) return { ...dataMedia(section, local, tlsId), ...shared };
    if (!section.codec || !bundled.has(section)) return { ...plainMedia(section), port: 0 };
    return { ...inactiveMedia(section, section.codec, tlsId), ...shared };
  });
  return writeSession(local, { icelite: 'ice-lite', ...groupOf(bundle) }, media);
}

function writeSession(
  { sessionId }: LocalDescription,
  attributes: SessionAttributes,
  media: MediaDescription[],
): string {
  return write({
    version: 0,
    origin: {
      username: '-',
      sessionId,
      sessionVersion: 0,
      netType: 'IN',
      ipVer: 4,
      address: '0.0.0.0',
    },
    name: '-',
    timing: { start: 0, stop: 0 },
    iceOptions: 'ice2',
    ...attributes,
    media,
  });
}

function plainMedia({ type, protocol, format, mid }: Section): MediaDescription {
  return { type, protocol, payloads: format, mid, rtp: [], fmtp: [], ...NO_DESTINATION };
}

function transportOf(local: LocalDescription, setup: Setup): Partial<MediaDescription> {
  return {
    iceUfrag: local.ice.usernameFragment,
    icePwd: local.ice.password,
    fingerprint: { type: local.fingerprint.hash, hash: local.fingerprint.value },
    setup,
  };
}

function dataMedia(
  section: Section,
  local: LocalDescription,
  tlsId: string | undefined,
): MediaDescription {
  const { sctpInit, maxMessageSize } = local;
  return {
    ...plainMedia(section),
    ...sctpPortOf(section, local),
    maxMessageSize: Number.isFinite(maxMessageSize) ? maxMessageSize : 0,
    ...verbatim({
      'tls-id': tlsId,
      'sctp-init': sctpInit && btoa(String.fromCharCode(...sctpInit)),
    }),
  };
}

/** An accepted section must name a codec, though nothing is sent or received in it. */
function inactiveMedia(
  section: Section,
  codec: Codec,
  tlsId: string | undefined,
): MediaDescription {
  const { payloadType, encoding, parameters } = codec;
  const { midExtensionId } = section;
  return {
    ...plainMedia(section),
    payloads: String(payloadType),
    direction: 'inactive',
    rtcpMux: 'rtcp-mux',
    ...verbatim({
      extmap: midExtensionId === undefined ? undefined : `${midExtensionId} ${MID_EXTENSION}`,
      rtpmap: encoding && `${payloadType} ${encoding}`,
      fmtp: parameters && `${payloadType} ${parameters}`,
      'tls-id': tlsId,
    }),
  };
}

function sctpPortOf(section: Section, { sctpPort }: LocalDescription): Partial<MediaDescription> {
  if (section.protocol !== LEGACY_PROTOCOL) return { sctpPort };
  // The third field is the number of streams, whatever the library calls it.
  const sctpmap = {
    sctpmapNumber: sctpPort,
    app: DATA_CHANNEL_FORMAT,
    maxMessageSize: MAX_STREAMS,
  };
  return { payloads: String(sctpPort), sctpmap };
}

/** The library writes what is under `invalid` as it is, which serves for attributes that it lacks. */
function verbatim(attributes: Record<string, string | undefined>): Partial<MediaDescription> {
  const present = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return { invalid: present.map(([name, value]) => ({ value: `${name}:${value}` })) };
}

function groupOf(bundle: readonly Section[]): SessionAttributes {
  if (bundle.length === 0) return {};
  return { groups: [{ type: 'BUNDLE', mids: bundle.map(({ mid }) => mid).join(' ') }] };
}

/** RFC 8839 §4.3.2: it must be a candidate of the section's own transport protocol. */
function defaultDestination(section: Section, { host, port }: Address): typeof NO_DESTINATION {
  if (section.protocol.startsWith('TCP') || !ipaddr.isValid(host)) return NO_DESTINATION;
  return { port, connection: { version: host.includes(':') ? 6 : 4, ip: host } };
}

function hostCandidate(
  { host, port }: Address,
  index: number,
): NonNullable<MediaDescription['candidates']>[number] {
  // RFC 8445 §5.1.2.1, with a local preference that falls along the list.
  const priority = 126 * 2 ** 24 + (0xffff - index) * 2 ** 8 + 255;
  const foundation = String(index + 1);
  return { foundation, component: 1, transport: 'udp', priority, ip: host, port, type: 'host' };
}

function checkCandidates(candidates: readonly Address[]): void {
  const usable = candidates.every(({ host, port }) => HOST.test(host) && isPort(port));
  if (usable && candidates.length > 0) return;
  throw invalidArgument(
    'an answer needs candidates, each an IP address or a name, with a port from 1 to 65535',
  );
}
