// AUTH (RFC 4895 §5.1).
import { readUint16, writeUint16 } from '@sealane/wire';
import { ChunkType, checkedChunkLength, writeChunkHeader } from './chunk.ts';
import type { KeyId } from './numbers.ts';

/** The HMAC follows it. */
export const AUTH_HEADER_LENGTH = 8;

/** RFC 4895 §3.3. */
export const HMAC_IDENTIFIERS = { sha1: 1, sha256: 3 } as const;

export interface AuthHeader {
  readonly keyId: KeyId;
  readonly hmacIdentifier: number;
  readonly hmacLength: number;
}

export function readAuth(packet: Uint8Array, offset: number): AuthHeader {
  const length = checkedChunkLength(packet, offset, AUTH_HEADER_LENGTH);
  return {
    keyId: readUint16(packet, offset + 4) as KeyId,
    hmacIdentifier: readUint16(packet, offset + 6),
    hmacLength: length - AUTH_HEADER_LENGTH,
  };
}

/** Leaves the HMAC zero, as it must be while it is computed. */
export function writeAuth(buffer: Uint8Array, offset: number, auth: AuthHeader): void {
  const length = AUTH_HEADER_LENGTH + auth.hmacLength;
  writeChunkHeader(buffer, offset, ChunkType.auth, 0, length);
  writeUint16(buffer, offset + 4, auth.keyId);
  writeUint16(buffer, offset + 6, auth.hmacIdentifier);
  buffer.fill(0, offset + AUTH_HEADER_LENGTH, offset + length);
}
