// SNAP (draft-hancke-tsvwg-snap-00): the INIT chunks travel in the SDP, and no handshake is sent.
import {
  DecodeError,
  EMPTY_BYTES,
  invalidArgument,
  paddedToFour,
  SealaneError,
} from '@sealane/wire';
import { ChunkType, chunkLength } from '../packet/chunk.ts';
import { encodeInit, type Init, readInit } from '../packet/init.ts';
import { resolveSettings, type Settings } from '../settings.ts';
import type { SctpOptions } from '../types.ts';
import { announce, chooseIdentity, sortParameters } from './announcement.ts';
import { findObjection, negotiate, type Terms } from './negotiation.ts';

const MIN_INIT_LENGTH = 20;

/** The INIT chunk for `connectWith` of an association that has these options. */
export function createSnapInit(options: SctpOptions): Uint8Array {
  const settings = resolveSettings(options);
  const chunk = encodeInit(ChunkType.init, announce(settings, chooseIdentity(settings)));
  return chunk.subarray(0, chunkLength(chunk, 0));
}

/** Throws ERR_SCTP_INVALID_INIT for a peer's chunk that `connectWith` would refuse. */
export function checkSnapInit(options: SctpOptions, chunk: Uint8Array): void {
  readSnapInit(resolveSettings(options), chunk);
}

export function negotiateSnap(settings: Settings, local: Uint8Array, peer: Uint8Array): Terms {
  const { initiateTag, initialTsn } = readInit(local, 0);
  const identity = { tag: initiateTag, initialTsn, random: EMPTY_BYTES };
  return negotiate(settings, identity, readSnapInit(settings, peer));
}

function readSnapInit(settings: Settings, chunk: Uint8Array): Init {
  // §8: only DTLS makes up for the cookie, and for tags that others have seen.
  if (settings.lowerLayer !== 'dtls' || settings.authentication) {
    throw invalidArgument('SNAP is for SCTP over DTLS, without SCTP-AUTH');
  }
  if (chunk.length < MIN_INIT_LENGTH || chunk[0] !== ChunkType.init) {
    throw invalidInit('it is not an INIT chunk');
  }
  const length = chunkLength(chunk, 0);
  if (chunk.length < length || chunk.length > paddedToFour(length)) {
    throw invalidInit(`it has ${chunk.length} bytes, but says ${length}`);
  }
  try {
    const announcement = sortParameters(settings, readInit(chunk, 0));
    const objection = findObjection(settings, announcement);
    if (objection) throw invalidInit(objection.message);
    return announcement.init;
  } catch (error) {
    throw error instanceof DecodeError ? invalidInit(error.message) : error;
  }
}

function invalidInit(reason: string): SealaneError {
  return new SealaneError('ERR_SCTP_INVALID_INIT', `the peer's SCTP INIT is unusable: ${reason}`);
}
