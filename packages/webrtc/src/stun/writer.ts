import type { CryptoProvider } from '@sealane/crypto';
import { ByteWriter, EMPTY_BYTES, paddedToFour, writeUint16, writeUint32 } from '@sealane/wire';
import ipaddr from 'ipaddr.js';
import {
  ATTRIBUTE_HEADER_LENGTH,
  Attribute,
  computeFingerprint,
  computeIntegrity,
  ErrorCode,
  HEADER_LENGTH,
  type IceRole,
  type IntegrityAlgorithm,
  MAGIC_COOKIE,
  MAX_MESSAGE_LENGTH,
  type MessageClass,
  MessageType,
} from './format.ts';

const REASONS = {
  badRequest: 'Bad Request',
  unauthenticated: 'Unauthenticated',
  unknownAttribute: 'Unknown Attribute',
  roleConflict: 'Role Conflict',
} as const;

export type Refusal = keyof typeof REASONS;

const FAMILY_IPV4 = 1;
const FAMILY_IPV6 = 2;
const encoder = new TextEncoder();

/** Checks are all that an idle peer costs, so they are written without a buffer of their own. */
const draft = new Uint8Array(MAX_MESSAGE_LENGTH);

/**
 * Builds a Binding message: attributes first, then `integrity` if it has any, then `finish`.
 * Finish one before beginning the next.
 */
export class StunWriter {
  #length = HEADER_LENGTH;

  constructor(messageClass: MessageClass, transactionId: Uint8Array) {
    writeUint16(draft, 0, MessageType[messageClass]);
    writeUint32(draft, 4, MAGIC_COOKIE);
    draft.set(transactionId, 8);
  }

  attribute(type: number, value: Uint8Array): this {
    draft.set(value, this.#append(type, value.length));
    return this;
  }

  username(username: string): this {
    return this.attribute(Attribute.username, encoder.encode(username));
  }

  priority(priority: number): this {
    writeUint32(draft, this.#append(Attribute.priority, 4), priority);
    return this;
  }

  role(role: IceRole, tiebreaker: Uint8Array): this {
    const type = role === 'controlling' ? Attribute.iceControlling : Attribute.iceControlled;
    return this.attribute(type, tiebreaker);
  }

  useCandidate(): this {
    return this.attribute(Attribute.useCandidate, EMPTY_BYTES);
  }

  /** RFC 8489 §14.2. A dual-stack socket's `::ffff:a.b.c.d` is the IPv4 address that it means. */
  xorMappedAddress(host: string, port: number): this {
    const address = host.includes(':')
      ? ipaddr.process(host.split('%')[0]).toByteArray()
      : host.split('.').map(Number);
    const start = this.#append(Attribute.xorMappedAddress, 4 + address.length);
    writeUint16(draft, start, address.length === 4 ? FAMILY_IPV4 : FAMILY_IPV6);
    writeUint16(draft, start + 2, port ^ (MAGIC_COOKIE >>> 16));
    for (let index = 0; index < address.length; index++) {
      draft[start + 4 + index] = address[index] ^ draft[4 + index];
    }
    return this;
  }

  /** §14.8 */
  errorCode(refusal: Refusal): this {
    const value = new ByteWriter()
      .uint24(Math.floor(ErrorCode[refusal] / 100))
      .uint8(ErrorCode[refusal] % 100)
      .bytes(encoder.encode(REASONS[refusal]));
    return this.attribute(Attribute.errorCode, value.finish());
  }

  /** §14.13 */
  unknownAttributes(types: readonly number[]): this {
    const value = new ByteWriter();
    for (const type of types) value.uint16(type);
    return this.attribute(Attribute.unknownAttributes, value.finish());
  }

  integrity(crypto: CryptoProvider, algorithm: IntegrityAlgorithm, key: Uint8Array): this {
    return this.attribute(
      algorithm === 'sha1' ? Attribute.messageIntegrity : Attribute.messageIntegritySha256,
      computeIntegrity(crypto, algorithm, key, draft.subarray(0, this.#length)),
    );
  }

  /** Adds the FINGERPRINT. */
  finish(): Uint8Array {
    const preceding = draft.subarray(0, this.#length);
    const start = this.#append(Attribute.fingerprint, 4);
    writeUint16(draft, 2, this.#length - HEADER_LENGTH);
    writeUint32(draft, start, computeFingerprint(preceding));
    return draft.slice(0, this.#length);
  }

  /** Writes an attribute's header and padding, and returns where its value goes. */
  #append(type: number, length: number): number {
    const start = this.#length + ATTRIBUTE_HEADER_LENGTH;
    const end = start + paddedToFour(length);
    if (end > draft.length) throw new RangeError('the STUN message is too long');
    writeUint16(draft, this.#length, type);
    writeUint16(draft, this.#length + 2, length);
    for (let index = start + length; index < end; index++) draft[index] = 0;
    this.#length = end;
    return start;
  }
}
