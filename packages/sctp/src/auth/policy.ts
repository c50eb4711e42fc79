import { checkInteger, invalidArgument } from '@sealane/wire';
import { HMAC_IDENTIFIERS } from '../packet/auth.ts';
import { ChunkType } from '../packet/chunk.ts';
import {
  encodeUint16List,
  findParameter,
  type Parameter,
  ParameterType,
  readUint16List,
} from '../packet/parameter.ts';
import type { AuthenticationOptions, HmacAlgorithm, PeerCapabilities } from '../types.ts';

/** RFC 4895 §6.1. */
export const RANDOM_LENGTH = 32;

/** What this side asks of SCTP-AUTH. */
export interface AuthenticationPolicy {
  /** We accept these only after an AUTH chunk. */
  readonly chunkTypes: readonly number[];
  /** We also authenticate what we send although the peer has not asked for it. */
  readonly everything: boolean;
  readonly hmacs: readonly HmacAlgorithm[];
  readonly sha1AsLastResort: boolean;
  readonly distrustEmptyKey: boolean;
}

/** RFC 4895 §3.2. */
function canBeListed(type: number): boolean {
  const { init, initAck, shutdownComplete, auth } = ChunkType;
  return type !== init && type !== initAck && type !== shutdownComplete && type !== auth;
}

const ALL_CHUNK_TYPES = Object.freeze(
  Array.from({ length: 256 }, (_, type) => type).filter(canBeListed),
);

/**
 * Peers that list every type share one list. A copy of 3 KiB for each seldom fits the holes that
 * others leave in V8's pages, so the process would grow as peers come and go.
 */
export function listChunkTypes(types: Iterable<number>): readonly number[] {
  const list = [...new Set(types)].filter(canBeListed);
  return list.length === ALL_CHUNK_TYPES.length ? ALL_CHUNK_TYPES : list;
}

export function resolvePolicy(options: AuthenticationOptions): AuthenticationPolicy {
  const { chunkTypes, hmacs, sha1AsLastResort = false, distrustEmptyKey = false } = options;
  if (hmacs.length === 0 || hmacs.some((name) => !Object.hasOwn(HMAC_IDENTIFIERS, name))) {
    throw invalidArgument("authentication.hmacs must list 'sha256', 'sha1' or both");
  }
  if (chunkTypes === 'all') {
    return {
      chunkTypes: ALL_CHUNK_TYPES,
      everything: true,
      hmacs,
      sha1AsLastResort,
      distrustEmptyKey,
    };
  }
  if (distrustEmptyKey) {
    throw invalidArgument(
      "distrustEmptyKey needs chunkTypes 'all': an unlisted chunk needs no key",
    );
  }
  for (const type of chunkTypes) {
    if (!canBeListed(checkInteger('a chunk type', type, 0, 255))) {
      throw invalidArgument(`chunk type ${type} cannot be authenticated (RFC 4895 §3.2)`);
    }
  }
  return {
    chunkTypes: [...new Set(chunkTypes)],
    everything: false,
    hmacs,
    sha1AsLastResort,
    distrustEmptyKey,
  };
}

/** Our RANDOM, CHUNKS and HMAC-ALGO. */
export function announceAuthentication(
  policy: AuthenticationPolicy,
  random: Uint8Array,
): Parameter[] {
  const { sha1, sha256 } = HMAC_IDENTIFIERS;
  const hmacs = policy.hmacs.includes('sha256') ? [sha256, sha1] : [sha1];
  const parameters: Parameter[] = [
    { type: ParameterType.random, value: random },
    { type: ParameterType.hmacAlgorithms, value: encodeUint16List(hmacs) },
  ];
  if (policy.chunkTypes.length > 0) {
    parameters.push({ type: ParameterType.chunkList, value: Uint8Array.from(policy.chunkTypes) });
  }
  return parameters;
}

export function readPeerAuthentication(
  parameters: readonly Parameter[],
): PeerCapabilities['authentication'] {
  const identifiers = findParameter(parameters, ParameterType.hmacAlgorithms);
  if (!identifiers || !findParameter(parameters, ParameterType.random)) return undefined;
  const chunkTypes = findParameter(parameters, ParameterType.chunkList) ?? [];
  return {
    chunkTypes: listChunkTypes(chunkTypes),
    hmacs: readUint16List(identifiers).flatMap((identifier) => hmacNamed(identifier) ?? []),
  };
}

export function hmacNamed(identifier: number): HmacAlgorithm | undefined {
  if (identifier === HMAC_IDENTIFIERS.sha256) return 'sha256';
  return identifier === HMAC_IDENTIFIERS.sha1 ? 'sha1' : undefined;
}

/** The policy for a peer that lists these algorithms. */
export function policyFor(
  policy: AuthenticationPolicy,
  peerHmacs: readonly HmacAlgorithm[],
): AuthenticationPolicy {
  if (!policy.sha1AsLastResort || chooseHmac(policy, peerHmacs)) return policy;
  return { ...policy, hmacs: [...policy.hmacs, 'sha1'] };
}

/** RFC 4895 §6.1: we send with the first of the peer's algorithms that we allow. */
export function chooseHmac(
  policy: AuthenticationPolicy,
  peerHmacs: readonly HmacAlgorithm[],
): HmacAlgorithm | undefined {
  return peerHmacs.find((algorithm) => policy.hmacs.includes(algorithm));
}
