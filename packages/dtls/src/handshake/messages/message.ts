import { ByteReader, DecodeError } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';

/** RFC 9147 §5.2, RFC 6347 §4.3.2. */
export const HandshakeType = {
  HelloRequest: 0,
  ClientHello: 1,
  ServerHello: 2,
  HelloVerifyRequest: 3,
  NewSessionTicket: 4,
  EncryptedExtensions: 8,
  RequestConnectionId: 9,
  NewConnectionId: 10,
  Certificate: 11,
  ServerKeyExchange: 12,
  CertificateRequest: 13,
  ServerHelloDone: 14,
  CertificateVerify: 15,
  ClientKeyExchange: 16,
  Finished: 20,
  KeyUpdate: 24,
  MessageHash: 254,
} as const;

export interface HandshakeMessage {
  readonly type: number;
  readonly messageSeq: number;
  /** Of the records that carry it. */
  readonly epoch: number;
  readonly body: Uint8Array;
}

/** The body of a message that has to be of this type. */
export function expectMessage(message: HandshakeMessage, type: number): Uint8Array {
  if (message.type !== type) throw unexpectedMessage(message, nameOf(type));
  return message.body;
}

export function unexpectedMessage(message: HandshakeMessage, wanted: string): ProtocolError {
  const reason = `the peer sent ${nameOf(message.type)} where ${wanted} was due`;
  return new ProtocolError('unexpected_message', reason);
}

/** Reads a structure that must fill its bytes exactly. */
export function decodeWhole<Value>(bytes: Uint8Array, read: (reader: ByteReader) => Value): Value {
  const reader = new ByteReader(bytes);
  const value = read(reader);
  reader.expectEnd();
  return value;
}

/** Reads a vector whose least length is not 0. */
export function readFilled(reader: ByteReader, lengthBytes: 1 | 2 | 3): Uint8Array {
  const bytes = reader.vector(lengthBytes);
  if (bytes.length === 0) throw new DecodeError('a field that needs content is empty');
  return bytes;
}

/** Reads one item after another, to the end of the bytes. */
export function decodeList<Item>(bytes: Uint8Array, read: (reader: ByteReader) => Item): Item[] {
  const reader = new ByteReader(bytes);
  const items: Item[] = [];
  while (reader.remaining > 0) items.push(read(reader));
  return items;
}

export function encodeAscii(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

export function decodeAscii(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
}

function nameOf(type: number): string {
  const entry = Object.entries(HandshakeType).find(([, code]) => code === type);
  return entry?.[0] ?? `message type ${type}`;
}
