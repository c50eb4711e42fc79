// What each side says of itself in its INIT or INIT ACK.
import { copyBytes, EMPTY_BYTES, readUint32 } from '@sealane/wire';
import { announceAuthentication, RANDOM_LENGTH, readPeerAuthentication } from '../auth/policy.ts';
import { encodeAddress, isAddressParameter } from '../packet/address.ts';
import { ASCONF_CHUNK_TYPES } from '../packet/asconf.ts';
import { ChunkType } from '../packet/chunk.ts';
import type { Init } from '../packet/init.ts';
import type { Tsn, VerificationTag } from '../packet/numbers.ts';
import {
  encodeUint32,
  findParameter,
  type Parameter,
  ParameterType,
  UNKNOWN_PARAMETER_REPORT,
  UNKNOWN_PARAMETER_SKIP,
} from '../packet/parameter.ts';
import { MAX_ADDRESSES } from '../path/address-book.ts';
import type { Settings } from '../settings.ts';
import type { PeerCapabilities } from '../types.ts';

/** RFC 9653 §6: the error detection method "SCTP over DTLS". */
const EDMID_DTLS = 1;

/** The parameters that shape an association, and so are kept in its cookie. */
const NEGOTIATED: ReadonlySet<number> = new Set([
  ParameterType.zeroChecksumAcceptable,
  ParameterType.random,
  ParameterType.chunkList,
  ParameterType.hmacAlgorithms,
  ParameterType.supportedExtensions,
  ParameterType.forwardTsnSupported,
  ParameterType.adaptationIndication,
]);

/** Understood, and never reported. Only a multihomed association keeps the addresses. */
const IGNORED: ReadonlySet<number> = new Set([
  ParameterType.ipv4Address,
  ParameterType.ipv6Address,
  ParameterType.supportedAddressTypes,
  ParameterType.setPrimaryAddress,
  ParameterType.cookiePreservative,
  ParameterType.unrecognizedParameter,
]);

const MAX_REPORTED_PARAMETERS = 8;

/** The random choices of one side of an association. */
export interface Identity {
  readonly tag: VerificationTag;
  readonly initialTsn: Tsn;
  /** Empty without SCTP-AUTH. */
  readonly random: Uint8Array;
}

/** A peer's INIT or INIT ACK, with its parameters sorted out and copied from the packet. */
export interface Announcement {
  /** It has only the negotiated parameters, each once, and the addresses that we may use. */
  readonly init: Init;
  readonly cookie: Uint8Array | undefined;
  readonly hostName: Parameter | undefined;
  /** Those that ask to be reported. */
  readonly unrecognized: readonly Parameter[];
}

export function chooseIdentity({ crypto, initialTsn, authentication }: Settings): Identity {
  const bytes = crypto.randomBytes(8 + (authentication ? RANDOM_LENGTH : 0));
  return {
    tag: (readUint32(bytes, 0) || 1) as VerificationTag,
    initialTsn: (initialTsn ?? readUint32(bytes, 4)) as Tsn,
    random: authentication ? bytes.subarray(8) : EMPTY_BYTES,
  };
}

/** Unless asked to, it names no address (RFC 8261 §6.1, RFC 6951 §5.7). */
export function announce(
  settings: Settings,
  identity: Identity,
  zeroChecksum = settings.zeroChecksum,
): Init {
  const { interleaving, authentication, adaptationIndication } = settings;
  const extensions: number[] = [ChunkType.reConfig, ChunkType.forwardTsn];
  if (interleaving) extensions.push(ChunkType.iData, ChunkType.iForwardTsn);
  if (authentication) extensions.push(ChunkType.auth);
  if (settings.addressReconfiguration) extensions.push(...ASCONF_CHUNK_TYPES);

  const parameters: Parameter[] = [
    ...(settings.localAddresses ?? []).map(encodeAddress),
    { type: ParameterType.forwardTsnSupported, value: EMPTY_BYTES },
    { type: ParameterType.supportedExtensions, value: Uint8Array.from(extensions) },
  ];
  if (adaptationIndication !== undefined) {
    const value = encodeUint32(adaptationIndication);
    parameters.push({ type: ParameterType.adaptationIndication, value });
  }
  if (zeroChecksum) {
    parameters.push({
      type: ParameterType.zeroChecksumAcceptable,
      value: encodeUint32(EDMID_DTLS),
    });
  }
  if (authentication) parameters.push(...announceAuthentication(authentication, identity.random));
  return {
    initiateTag: identity.tag,
    receiveWindow: settings.receiveWindow,
    outboundStreams: settings.streams,
    inboundStreams: settings.streams,
    initialTsn: identity.initialTsn,
    parameters,
  };
}

/** RFC 9260 §3.2.1. */
export function sortParameters(settings: Settings, init: Init): Announcement {
  const parameters: Parameter[] = [];
  const unrecognized: Parameter[] = [];
  let hostName: Parameter | undefined;
  let addressesWanted = settings.localAddresses ? MAX_ADDRESSES : 0;
  for (const { type, value } of init.parameters) {
    if (NEGOTIATED.has(type)) {
      if (!findParameter(parameters, type)) parameters.push({ type, value: copyBytes(value) });
    } else if (isAddressParameter({ type, value })) {
      if (addressesWanted-- > 0) parameters.push({ type, value: copyBytes(value) });
    } else if (type === ParameterType.hostNameAddress) {
      hostName ??= { type, value: copyBytes(value) };
    } else if (!IGNORED.has(type) && type !== ParameterType.stateCookie) {
      if (type & UNKNOWN_PARAMETER_REPORT && unrecognized.length < MAX_REPORTED_PARAMETERS) {
        unrecognized.push({ type, value: copyBytes(value) });
      }
      if (!(type & UNKNOWN_PARAMETER_SKIP)) break;
    }
  }
  // Whatever stopped the walk, an INIT ACK is answered with its cookie.
  const cookie = findParameter(init.parameters, ParameterType.stateCookie);
  return { init: { ...init, parameters }, cookie, hostName, unrecognized };
}

export function capabilitiesOf({ parameters }: Init): PeerCapabilities {
  const wordOf = (type: number): number | undefined => {
    const value = findParameter(parameters, type);
    return value?.length === 4 ? readUint32(value, 0) : undefined;
  };
  const extensions = [...new Set(findParameter(parameters, ParameterType.supportedExtensions))];
  return {
    adaptationIndication: wordOf(ParameterType.adaptationIndication),
    authentication: readPeerAuthentication(parameters),
    supportedChunkTypes: extensions,
    interleaving: extensions.includes(ChunkType.iData),
    partialReliability:
      extensions.includes(ChunkType.forwardTsn) ||
      findParameter(parameters, ParameterType.forwardTsnSupported) !== undefined,
    streamReset: extensions.includes(ChunkType.reConfig),
    addressReconfiguration: ASCONF_CHUNK_TYPES.every((type) => extensions.includes(type)),
    zeroChecksum: wordOf(ParameterType.zeroChecksumAcceptable) === EDMID_DTLS,
  };
}
