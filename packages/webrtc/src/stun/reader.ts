import type { CryptoProvider } from '@sealane/crypto';
import { equalBytes, paddedToFour, readUint16, readUint32 } from '@sealane/wire';
import {
  ATTRIBUTE_HEADER_LENGTH,
  Attribute,
  computeFingerprint,
  computeIntegrity,
  HEADER_LENGTH,
  type IceRole,
  type IntegrityAlgorithm,
  MAGIC_COOKIE,
  MAX_MESSAGE_LENGTH,
  type MessageClass,
  MessageType,
} from './format.ts';

/** A Binding request or response. Its bytes are views of the packet. */
export interface StunMessage {
  readonly class: MessageClass;
  readonly length: number;
  readonly transactionId: Uint8Array;
  username: string | undefined;
  /** The role that the sender claims. */
  role: IceRole | undefined;
  useCandidate: boolean;
  errorCode: number | undefined;
  /** The first few comprehension-required attributes that we do not know. */
  readonly unknownAttributes: number[];
  /** The strongest that it has. */
  integrity: Integrity | undefined;
}

interface Integrity {
  readonly algorithm: IntegrityAlgorithm;
  readonly preceding: Uint8Array;
  readonly value: Uint8Array;
}

const MAX_UNKNOWN_ATTRIBUTES = 8;
const FIRST_OPTIONAL_ATTRIBUTE = 0x8000;
const FINGERPRINT_LENGTH = 8;

const CLASSES = new Map<number, MessageClass>([
  [MessageType.request, 'request'],
  [MessageType.success, 'success'],
  [MessageType.error, 'error'],
]);
const KNOWN_ATTRIBUTES = new Set<number>(Object.values(Attribute));
const decoder = new TextDecoder();

/** RFC 7983: on a shared port, the first byte tells STUN from DTLS. */
export function looksLikeStun(packet: Uint8Array): boolean {
  return packet[0] < 4;
}

/**
 * RFC 8489 §6.3. Undefined for what is to be discarded silently: a malformed message, one without
 * the FINGERPRINT that ICE requires, another method, or an indication, which asks for nothing.
 */
export function readStunMessage(packet: Uint8Array): StunMessage | undefined {
  if (!isFramed(packet)) return undefined;
  const messageClass = CLASSES.get(readUint16(packet, 0));
  if (messageClass === undefined) return undefined;
  const message: StunMessage = {
    class: messageClass,
    length: packet.length,
    transactionId: packet.subarray(8, HEADER_LENGTH),
    username: undefined,
    role: undefined,
    useCandidate: false,
    errorCode: undefined,
    unknownAttributes: [],
    integrity: undefined,
  };
  const end = packet.length - FINGERPRINT_LENGTH;
  for (let offset = HEADER_LENGTH; offset < end; ) {
    const type = readUint16(packet, offset);
    const start = offset + ATTRIBUTE_HEADER_LENGTH;
    const length = readUint16(packet, offset + 2);
    if (start + length > end) return undefined;
    const value = packet.subarray(start, start + length);
    // §9: what follows the integrity is not covered by it, and is ignored, save a stronger one.
    if (type === Attribute.messageIntegritySha256 && message.integrity?.algorithm !== 'sha256') {
      message.integrity = { algorithm: 'sha256', preceding: packet.subarray(0, offset), value };
    } else if (type === Attribute.messageIntegrity) {
      message.integrity ??= { algorithm: 'sha1', preceding: packet.subarray(0, offset), value };
    } else if (message.integrity === undefined) {
      readAttribute(message, type, value);
    }
    offset = start + paddedToFour(length);
  }
  return message;
}

export function isAuthentic(
  message: StunMessage,
  key: Uint8Array,
  crypto: CryptoProvider,
): boolean {
  if (message.integrity === undefined) return false;
  const { algorithm, preceding, value } = message.integrity;
  return equalBytes(value, computeIntegrity(crypto, algorithm, key, preceding));
}

function isFramed(packet: Uint8Array): boolean {
  const end = packet.length - FINGERPRINT_LENGTH;
  return (
    end >= HEADER_LENGTH &&
    packet.length <= MAX_MESSAGE_LENGTH &&
    packet.length % 4 === 0 &&
    readUint16(packet, 2) === packet.length - HEADER_LENGTH &&
    readUint32(packet, 4) === MAGIC_COOKIE &&
    readUint16(packet, end) === Attribute.fingerprint &&
    readUint16(packet, end + 2) === 4 &&
    readUint32(packet, end + 4) === computeFingerprint(packet.subarray(0, end))
  );
}

/** §14: only the first occurrence of an attribute counts. */
function readAttribute(message: StunMessage, type: number, value: Uint8Array): void {
  switch (type) {
    case Attribute.username:
      message.username ??= decoder.decode(value);
      break;
    case Attribute.iceControlling:
      message.role ??= 'controlling';
      break;
    case Attribute.iceControlled:
      message.role ??= 'controlled';
      break;
    case Attribute.useCandidate:
      message.useCandidate = true;
      break;
    case Attribute.errorCode:
      if (value.length >= 4) message.errorCode ??= (value[2] & 7) * 100 + value[3];
      break;
    default:
      if (type >= FIRST_OPTIONAL_ATTRIBUTE || KNOWN_ATTRIBUTES.has(type)) break;
      if (message.unknownAttributes.length < MAX_UNKNOWN_ATTRIBUTES) {
        message.unknownAttributes.push(type);
      }
  }
}
