import { invalidArgument } from '@sealane/wire';
import ipaddr from 'ipaddr.js';
import { type MediaDescription, type SessionAttributes, write } from 'sdp-transform';
import {
  type Candidate,
  DATA_CHANNEL_FORMAT,
  HOST,
  isPort,
  LEGACY_PROTOCOL,
  type LocalDescription,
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
  const data = { ...dataMedia(OFFERED_SECTION, local, 'actpass'), ...newerAttributes(local, true) };
  return writeSession(local, bundleOf(OFFERED_SECTION), [data]);
}

/** RFC 3264 §6: a section for each of the offer's, all but the data section rejected. */
export function writeAnswer(
  offer: RemoteDescription,
  local: LocalDescription,
  setup: Setup,
  candidates: readonly Candidate[],
): string {
  checkCandidates(candidates);
  const data = {
    ...dataMedia(offer.dataSection, local, setup),
    ...defaultDestination(offer.dataSection, candidates[0]),
    // RFC 8842 §5.3: an answer has a tls-id only if the offer had one.
    ...newerAttributes(local, offer.hasTlsId),
    candidates: candidates.map(hostCandidate),
    endOfCandidates: 'end-of-candidates' as const,
  };
  return writeSession(
    local,
    { icelite: 'ice-lite', ...(offer.bundled ? bundleOf(offer.dataSection) : {}) },
    offer.sections.map((section) => (section === offer.dataSection ? data : rejected(section))),
  );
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

function rejected(section: Section): MediaDescription {
  return { ...plainMedia(section), port: 0 };
}

function dataMedia(section: Section, local: LocalDescription, setup: Setup): MediaDescription {
  return {
    ...plainMedia(section),
    ...sctpPortOf(section, local),
    iceUfrag: local.ice.usernameFragment,
    icePwd: local.ice.password,
    fingerprint: { type: local.fingerprint.hash, hash: local.fingerprint.value },
    setup,
    maxMessageSize: Number.isFinite(local.maxMessageSize) ? local.maxMessageSize : 0,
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

/** The library has no names for these attributes, and writes those under `invalid` as they are. */
function newerAttributes(
  { tlsId, sctpInit }: LocalDescription,
  withTlsId: boolean,
): Partial<MediaDescription> {
  const invalid = withTlsId ? [{ value: `tls-id:${tlsId}` }] : [];
  if (sctpInit) invalid.push({ value: `sctp-init:${btoa(String.fromCharCode(...sctpInit))}` });
  return { invalid };
}

function bundleOf({ mid = '' }: Section): SessionAttributes {
  return { groups: [{ type: 'BUNDLE', mids: mid }] };
}

/** RFC 8839 §4.3.2: it must be a candidate of the section's own transport protocol. */
function defaultDestination(section: Section, { host, port }: Candidate): typeof NO_DESTINATION {
  if (section.protocol.startsWith('TCP') || !ipaddr.isValid(host)) return NO_DESTINATION;
  return { port, connection: { version: host.includes(':') ? 6 : 4, ip: host } };
}

function hostCandidate(
  { host, port }: Candidate,
  index: number,
): NonNullable<MediaDescription['candidates']>[number] {
  // RFC 8445 §5.1.2.1, with a local preference that falls along the list.
  const priority = 126 * 2 ** 24 + (0xffff - index) * 2 ** 8 + 255;
  const foundation = String(index + 1);
  return { foundation, component: 1, transport: 'udp', priority, ip: host, port, type: 'host' };
}

function checkCandidates(candidates: readonly Candidate[]): void {
  const usable = candidates.every(({ host, port }) => HOST.test(host) && isPort(port));
  if (usable && candidates.length > 0) return;
  throw invalidArgument(
    'an answer needs candidates, each an IP address or a name, with a port from 1 to 65535',
  );
}
