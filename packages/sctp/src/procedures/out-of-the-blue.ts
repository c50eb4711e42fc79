// RFC 9260 §8.4: the answer to a packet that belongs to no association.
import { EMPTY_BYTES, type Route } from '@sealane/wire';
import { ChunkType, encodeChunk, REFLECTED_TAG } from '../packet/chunk.ts';
import { CauseCode, encodeAbort, readCauses, textCause } from '../packet/error.ts';
import { findChunk, leadingChunk, verificationTagOf } from '../packet/header.ts';
import { readInit } from '../packet/init.ts';
import type { VerificationTag } from '../packet/numbers.ts';

/** Multicast, broadcast and the unspecified address, in IPv4 and IPv6. */
const NOT_UNICAST = /^((::ffff:)?(22[4-9]|2[3-5]\d|0)\.|ff[\da-f]{2}:|::$)/i;

export interface Answer {
  readonly verificationTag: VerificationTag;
  readonly chunk: Uint8Array;
}

export function isFromUnicast(route: Route | undefined): boolean {
  return !route || !NOT_UNICAST.test(route.remoteHost);
}

export function answerOutOfTheBlue(packet: Uint8Array): Answer | undefined {
  const holds = (type: number): boolean => findChunk(packet, type) !== undefined;
  const reflect = (type: number): Answer => ({
    verificationTag: verificationTagOf(packet),
    chunk: encodeChunk(type, EMPTY_BYTES, REFLECTED_TAG),
  });
  const leading = leadingChunk(packet);
  if (holds(ChunkType.abort)) return undefined;
  if (packet[leading] === ChunkType.init) {
    const verificationTag = readInit(packet, leading).initiateTag;
    const cause = textCause(CauseCode.userInitiatedAbort, 'nothing listens on this SCTP port');
    return verificationTag === 0 ? undefined : { verificationTag, chunk: encodeAbort(cause) };
  }
  // No cookie is valid where nothing listens, and an invalid one gets no answer (§5.1.5).
  if (packet[leading] === ChunkType.cookieEcho) return undefined;
  if (holds(ChunkType.shutdownAck)) return reflect(ChunkType.shutdownComplete);
  if (holds(ChunkType.shutdownComplete) || holds(ChunkType.cookieAck)) return undefined;
  const error = findChunk(packet, ChunkType.error);
  return error !== undefined && reportsStaleCookie(packet, error)
    ? undefined
    : reflect(ChunkType.abort);
}

export function reportsStaleCookie(packet: Uint8Array, errorOffset: number): boolean {
  return readCauses(packet, errorOffset).some(({ type }) => type === CauseCode.staleCookie);
}
