// What an offer or an answer must hold: RFC 8839 (ICE), RFC 8841 (SCTP) and RFC 8842 (DTLS).

import { HASH_LENGTHS } from '@sealane/crypto';
import type { Address } from '@sealane/wire';
import { FINGERPRINT_HASHES, type Fingerprint } from '../fingerprint.ts';
import type { IceCredentials } from '../ice/credentials.ts';
import { chooseCodec } from './codec.ts';
import {
  DATA_CHANNEL_FORMAT,
  HOST,
  invalidSdp,
  isPort,
  LEGACY_PROTOCOL,
  MID_EXTENSION,
  type RemoteDescription,
  type Section,
  type Setup,
} from './description.ts';
import { type ParsedMedia, type ParsedSession, parseSdp } from './parse.ts';

type Kind = 'offer' | 'answer';

/** Where a transport attribute may stand, nearest first. */
type Levels = readonly (ParsedMedia | ParsedSession)[];

const MAX_CANDIDATES = 16;
const MAX_FINGERPRINTS = 16;

/** RFC 8841 §6.1 */
const IMPLIED_MAX_MESSAGE_SIZE = 65_536;

/** RFC 8866 §9 */
const TOKEN = /^[\w!#$%&'*+.^`{|}~-]{1,256}$/;

/** Throws ERR_SDP_INVALID, naming the cause. */
export function readDescription(text: string, kind: Kind): RemoteDescription {
  const { session, media } = parseSdp(text);
  const sections = media.map(readSection);
  const data = findDataSection(media);
  const dataSection = sections[media.indexOf(data)];
  if (kind === 'offer' && session.icelite) {
    throw invalidSdp('it has a=ice-lite: this side is lite, so the offerer needs full ICE');
  }
  const group = groupOf(session, sections, dataSection);
  const bundle = group.filter((section) => section === dataSection || section.codec !== undefined);
  // RFC 9143 §7.1.3: the transport is that of the tagged section. aiortc gives each section ICE
  // credentials of its own, and others give them to the first of the group alone.
  const carriers = [bundle.at(0), dataSection, group.at(0)].flatMap((section) =>
    section ? [media[sections.indexOf(section)]] : [],
  );
  const levels = [...carriers, session];
  return {
    sections,
    dataSection,
    bundle,
    // A session keeps these and the fingerprints. As substrings, they would keep all of the text.
    ice: structuredClone(readIceCredentials(levels)),
    candidates: readCandidates(carriers[0]),
    fingerprints: structuredClone(readFingerprints(levels)),
    setup: readSetup(levels, kind),
    hasTlsId: levels.some((level) => findUnparsed(level, 'tls-id') !== undefined),
    sctpPort: readSctpPort(data),
    maxMessageSize: readMaxMessageSize(data),
    sctpInit: readSctpInit(data),
  };
}

function readSection(media: ParsedMedia): Section {
  const format = String(media.payloads ?? '').split(' ')[0];
  if (!media.type || !media.protocol || !TOKEN.test(format)) {
    throw invalidSdp('an m= line is malformed');
  }
  const mid = media.mid === undefined ? undefined : String(media.mid);
  if (mid !== undefined && !TOKEN.test(mid)) throw invalidSdp('an a=mid is not a token');
  const codec = isEnabled(media) ? chooseCodec(media) : undefined;
  const midExtensionId = readMidExtensionId(media);
  const [type, protocol] = [String(media.type), String(media.protocol)];
  return { type, protocol, format, mid, codec, midExtensionId };
}

/** An RTP header has one byte for the id at most, and 0 is its padding. */
function readMidExtensionId({ ext }: ParsedMedia): number | undefined {
  const id = ext?.find((map) => map.uri === MID_EXTENSION && !map['encrypt-uri'])?.value;
  return typeof id === 'number' && id >= 1 && id <= 255 ? id : undefined;
}

function findDataSection(media: readonly ParsedMedia[]): ParsedMedia {
  const applications = media.filter(({ type }) => type === 'application');
  if (applications.length === 0) {
    throw invalidSdp('it has no m=application: call createDataChannel() before createOffer()');
  }
  const forChannels = applications.filter(carriesDataChannels);
  if (forChannels.length === 0) {
    throw invalidSdp(`its m=application is not UDP/DTLS/SCTP ${DATA_CHANNEL_FORMAT}`);
  }
  const enabled = forChannels.find(isEnabled);
  if (enabled === undefined) throw invalidSdp('its m=application is turned off with port 0');
  return enabled;
}

function isEnabled({ port, bundleOnly }: ParsedMedia): boolean {
  return port !== 0 || bundleOnly !== undefined;
}

function carriesDataChannels({ protocol, payloads, sctpmap }: ParsedMedia): boolean {
  if (protocol === LEGACY_PROTOCOL) return sctpmap?.app === DATA_CHANNEL_FORMAT;
  return /^(UDP|TCP)\/DTLS\/SCTP$/.test(protocol) && payloads === DATA_CHANNEL_FORMAT;
}

/** The sections of the BUNDLE group that holds `member`, in the group's order. */
function groupOf(session: ParsedSession, sections: readonly Section[], member: Section): Section[] {
  const group = session.groups
    ?.filter(({ type }) => type === 'BUNDLE')
    .map(({ mids }) => new Set(String(mids).split(' ')))
    .find((mids) => member.mid !== undefined && mids.has(member.mid));
  const byMid = new Map([...sections, member].map((section) => [section.mid, section]));
  return [...(group ?? [])].flatMap((mid) => byMid.get(mid) ?? []);
}

/** RFC 8839 §5.4 */
function readIceCredentials(levels: Levels): IceCredentials {
  return {
    usernameFragment: checkIceText('ice-ufrag', nearest(levels, 'iceUfrag'), 4),
    password: checkIceText('ice-pwd', nearest(levels, 'icePwd'), 22),
  };
}

function checkIceText(name: string, value: string | undefined, minLength: number): string {
  if (value === undefined) throw invalidSdp(`it has no a=${name}`);
  if (value.length < minLength || !/^[A-Za-z0-9+/]{1,256}$/.test(value)) {
    throw invalidSdp(`a=${name} must be ${minLength} to 256 letters, digits, "+" or "/"`);
  }
  return value;
}

function readCandidates({ candidates = [] }: ParsedMedia): Address[] {
  return candidates
    .filter(({ component, transport }) => component === 1 && /^udp$/i.test(transport))
    .filter(({ ip, port }) => HOST.test(ip) && isPort(port))
    .sort((left, right) => right.priority - left.priority)
    .slice(0, MAX_CANDIDATES)
    .map(({ ip, port }) => ({ host: String(ip), port }));
}

/** RFC 8122 §5.1: only the fingerprints made with the strongest hash count. */
function readFingerprints(levels: Levels): Fingerprint[] {
  const announced = levels.find(({ fingerprints }) => fingerprints.length > 0)?.fingerprints;
  if (announced === undefined) throw invalidSdp('it has no a=fingerprint');
  if (announced.length > MAX_FINGERPRINTS) {
    throw invalidSdp(`it has more than ${MAX_FINGERPRINTS} a=fingerprint lines`);
  }
  const hashes = Object.keys(FINGERPRINT_HASHES) as Fingerprint['hash'][];
  const hash = hashes.find((name) => announced.some(({ type }) => type === name));
  if (hash === undefined) throw invalidSdp('a=fingerprint must use sha-256, sha-384 or sha-512');
  const length = HASH_LENGTHS[FINGERPRINT_HASHES[hash]];
  const values = announced.filter(({ type }) => type === hash).map((entry) => entry.hash);
  const wellFormed = new RegExp(`^[0-9a-f]{2}(:[0-9a-f]{2}){${length - 1}}$`, 'i');
  if (!values.every((value) => wellFormed.test(value))) {
    throw invalidSdp(`a ${hash} a=fingerprint must be ${length} hex bytes with colons between`);
  }
  return values.map((value) => ({ hash, value: value.toUpperCase() }));
}

/** RFC 4145 §4 gives the defaults, and RFC 8842 §5.1 rules out `holdconn`. */
function readSetup(levels: Levels, kind: Kind): Setup {
  const setup = nearest(levels, 'setup')?.toLowerCase();
  if (setup === undefined) return kind === 'offer' ? 'active' : 'passive';
  if (setup === 'active' || setup === 'passive') return setup;
  if (setup === 'actpass' && kind === 'offer') return setup;
  throw invalidSdp(`a=setup must be ${kind === 'offer' ? 'actpass, ' : ''}active or passive`);
}

function readSctpPort(data: ParsedMedia): number {
  const legacy = data.protocol === LEGACY_PROTOCOL;
  const port = legacy ? data.sctpmap?.sctpmapNumber : data.sctpPort;
  if (port !== undefined && isPort(port)) return port;
  throw invalidSdp(`it needs an a=${legacy ? 'sctpmap' : 'sctp-port'} from 1 to 65535`);
}

function readMaxMessageSize(data: ParsedMedia): number {
  if (findUnparsed(data, 'max-message-size') !== undefined) {
    throw invalidSdp('a=max-message-size must be a number of bytes');
  }
  const size = Number(data.maxMessageSize ?? IMPLIED_MAX_MESSAGE_SIZE);
  return size === 0 ? Number.POSITIVE_INFINITY : size;
}

/** draft-hancke-tsvwg-snap-00 §4.1, §5.3 */
function readSctpInit(data: ParsedMedia): Uint8Array | undefined {
  const text = findUnparsed(data, 'sctp-init');
  if (text === undefined || data.protocol === LEGACY_PROTOCOL) return undefined;
  if (text.length % 4 !== 0 || !/^[A-Za-z0-9+/]+={0,2}$/.test(text)) {
    throw invalidSdp('a=sctp-init is not base64');
  }
  return Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
}

function nearest(levels: Levels, name: 'iceUfrag' | 'icePwd' | 'setup'): string | undefined {
  const value = levels.find((level) => level[name] !== undefined)?.[name];
  return value === undefined ? undefined : String(value);
}

/** The library sets aside the attributes that it does not know or cannot parse. */
function findUnparsed({ invalid = [] }: Levels[number], name: string): string | undefined {
  const lines = invalid.map(({ value }) => String(value));
  return lines.find((line) => line.startsWith(`${name}:`))?.slice(name.length + 1);
}
