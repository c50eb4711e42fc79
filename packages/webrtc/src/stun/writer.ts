import type { CryptoProvider } from '@sealane/crypto';
import { ByteWriter, EMPTY_BYTES, writeUint16, writeUint32 } from '@sealane/wire';
import ipaddr from 'ipaddr.js';
import {
  Attribute,
  computeFingerprint,
  computeIntegrity,
  ErrorCode,
  HEADER_LENGTH,
  type IceRole,
  type IntegrityAlgorithm,
  MAGIC_COOKIE,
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

/** Builds a Binding message: attributes first, then `integrity` if it has any, then `finish`. */
export class StunWriter {
  readonly #writer = new ByteWriter();

  constructor(messageClass: MessageClass, transactionId: Uint8Array) {
    this.#writer.uint16(MessageType[messageClass]).uint16(0);
    this.#writer.uint32(MAGIC_COOKIE).bytes(transactionId);
  }

  attribute(type: number, value: Uint8Array): this {
    this.#writer.uint16(type).vector(2, value).padToFour();
    return this;
  }

  username(username: string): this {
    return this.attribute(Attribute.username, encoder.encode(username));
  }

  priority(priority: number): this {
    return this.attribute(Attribute.priority, new ByteWriter().uint32(priority).finish());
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
    const mask = this.#writer.finish().subarray(4, HEADER_LENGTH);
    const address = ipaddr.process(host.split('%')[0]).toByteArray();
    const value = new ByteWriter()
      .uint16(address.length === 4 ? FAMILY_IPV4 : FAMILY_IPV6)
      .uint16(port ^ (MAGIC_COOKIE >>> 16))
      .bytes(Uint8Array.from(address, (byte, index) => byte ^ mask[index]));
    return this.attribute(Attribute.xorMappedAddress, value.finish());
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
      computeIntegrity(crypto, algorithm, key, this.#writer.finish()),
    );
  }

  /** Adds the FINGERPRINT. */
  finish(): Uint8Array {
    const end = this.#writer.length;
    const message = this.#writer.uint16(Attribute.fingerprint).uint16(4).uint32(0).finish();
    writeUint16(message, 2, message.length - HEADER_LENGTH);
    writeUint32(message, end + 4, computeFingerprint(message.subarray(0, end)));
    return message;
  }
}
