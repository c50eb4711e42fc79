// RFC 8489 §5 and §14, RFC 8445 §16: what the reader and the writer of STUN messages share.
import { type CryptoProvider, HASH_LENGTHS } from '@sealane/crypto';
import { writeUint16 } from '@sealane/wire';
import crc32 from 'crc-32';

export const HEADER_LENGTH = 20;
export const ATTRIBUTE_HEADER_LENGTH = 4;
export const TRANSACTION_ID_LENGTH = 12;
/** No check is larger than a common MTU, and the bound keeps a stranger's packet cheap. */
export const MAX_MESSAGE_LENGTH = 1500;
export const MAGIC_COOKIE = 0x2112a442;

/** Of the Binding method, the only one that ICE uses. */
export const MessageType = { request: 0x0001, success: 0x0101, error: 0x0111 } as const;

export type MessageClass = keyof typeof MessageType;

export const Attribute = {
  mappedAddress: 0x0001,
  username: 0x0006,
  messageIntegrity: 0x0008,
  errorCode: 0x0009,
  unknownAttributes: 0x000a,
  messageIntegritySha256: 0x001c,
  xorMappedAddress: 0x0020,
  priority: 0x0024,
  useCandidate: 0x0025,
  fingerprint: 0x8028,
  iceControlled: 0x8029,
  iceControlling: 0x802a,
} as const;

export const ErrorCode = {
  badRequest: 400,
  unauthenticated: 401,
  forbidden: 403,
  unknownAttribute: 420,
  roleConflict: 487,
} as const;

export type IceRole = 'controlling' | 'controlled';
export type IntegrityAlgorithm = 'sha1' | 'sha256';

const signedText = new Uint8Array(MAX_MESSAGE_LENGTH);

/** §14.5: the HMAC of all before the attribute, as if the message ended with that attribute. */
export function computeIntegrity(
  crypto: CryptoProvider,
  algorithm: IntegrityAlgorithm,
  key: Uint8Array,
  preceding: Uint8Array,
): Uint8Array {
  const attributeLength = ATTRIBUTE_HEADER_LENGTH + HASH_LENGTHS[algorithm];
  const text = signedText.subarray(0, preceding.length);
  text.set(preceding);
  writeUint16(text, 2, text.length + attributeLength - HEADER_LENGTH);
  return crypto.hmac(algorithm, key, text);
}

/** §14.7 */
export function computeFingerprint(preceding: Uint8Array): number {
  return (crc32.buf(preceding) ^ 0x5354554e) >>> 0;
}
