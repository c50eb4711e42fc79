import type { Authenticator, AuthFailure } from './auth/authenticator.ts';
import { hasMark } from './auth/direction-mark.ts';
import type { Counters } from './counters.ts';
import { checksumOf, hasCorrectChecksum } from './packet/checksum.ts';
import { ChunkType, chunkFlags, nextChunk, REFLECTED_TAG } from './packet/chunk.ts';
import { COMMON_HEADER_LENGTH, isWellFramed, verificationTagOf } from './packet/header.ts';
import type { KeyId, VerificationTag } from './packet/numbers.ts';
import type { Settings } from './settings.ts';

/** The checks that need no association: framing and checksum. */
export function isIntact(packet: Uint8Array, settings: Settings, counters: Counters): boolean {
  if (!isWellFramed(packet)) {
    counters.discards.malformed++;
    return false;
  }
  // RFC 9653 §5.3. What comes before our announcement is out of the blue, and may be taken too.
  if (settings.zeroChecksum && checksumOf(packet) === 0) {
    counters.checksumsSaved.received++;
  } else {
    counters.checksumsComputed.received++;
    if (!hasCorrectChecksum(packet, settings.crc32c)) {
      counters.discards.checksum++;
      return false;
    }
  }
  counters.packetsReceived++;
  counters.bytesReceived += packet.length;
  return true;
}

/** What decides whether a chunk is the peer's. */
export interface Credentials {
  readonly localTag: VerificationTag;
  readonly peerTag: VerificationTag | undefined;
  readonly authenticator: Authenticator | undefined;
}

/**
 * Walks an intact packet and yields only the chunks that pass the verification tag rules (RFC 9260
 * §8.5) and SCTP-AUTH (RFC 4895 §6.3).
 *
 * @example
 * for (let at = reader.first(packet); at !== undefined; at = reader.next(packet)) handle(at);
 */
export class PacketReader {
  /** The key of the packet's AUTH chunk, once the walk has passed it. */
  keyId: KeyId | undefined;
  /** Set if the walk ended at an AUTH chunk. */
  authFailure: AuthFailure | undefined;
  readonly #credentials: Credentials;
  readonly #counters: Counters;
  #position = 0;

  constructor(credentials: Credentials, counters: Counters) {
    this.#credentials = credentials;
    this.#counters = counters;
  }

  first(packet: Uint8Array): number | undefined {
    this.keyId = undefined;
    this.authFailure = undefined;
    this.#position = COMMON_HEADER_LENGTH;
    return this.next(packet);
  }

  next(packet: Uint8Array): number | undefined {
    const { authenticator } = this.#credentials;
    while (this.#position < packet.length) {
      const offset = this.#position;
      this.#position = nextChunk(packet, offset);
      if (!this.#hasRightTag(packet, offset)) {
        this.#counters.discards.verificationTag++;
        return undefined;
      }
      if (packet[offset] === ChunkType.auth) {
        if (this.#verify(packet, offset)) continue;
        this.#counters.discards.authentication++;
        return undefined;
      }
      if (!authenticator || authenticator.accepts(packet[offset], this.keyId)) return offset;
      this.#counters.discards.authentication++;
    }
    return undefined;
  }

  #hasRightTag(packet: Uint8Array, offset: number): boolean {
    const type = packet[offset];
    const reflected =
      (type === ChunkType.abort || type === ChunkType.shutdownComplete) &&
      (chunkFlags(packet, offset) & REFLECTED_TAG) !== 0;
    const { localTag, peerTag } = this.#credentials;
    return verificationTagOf(packet) === (reflected ? peerTag : localTag);
  }

  #verify(packet: Uint8Array, offset: number): boolean {
    // A packet has one AUTH chunk at most, so it costs one HMAC at most.
    if (this.keyId !== undefined) return false;
    const { authenticator, peerTag } = this.#credentials;
    if (peerTag !== undefined && hasMark(packet, this.#position, peerTag)) return false;
    const result = authenticator?.verify(packet, offset);
    if (typeof result === 'number') this.keyId = result;
    else this.authFailure = result;
    return this.keyId !== undefined;
  }
}
