import type { RoomMessage } from '@sealane/rooms';
import { z } from 'zod';
import { memberSchema, parseJson } from '../json.ts';

// Format 1: version (1 byte), encoding (1), envelope's length (4, big-endian), envelope, data.
const VERSION = 1;
const PREFIX_LENGTH = 6;

const BYTES = 0;
const UTF8 = 1;
/** For text with a lone surrogate, which UTF-8 cannot hold. */
const UTF16 = 2;

const envelopeSchema = z.object({ sender: memberSchema, kind: z.string() });

export function encodeMessage({ sender, kind, data }: RoomMessage): Uint8Array {
  const { id, name, transport } = sender;
  const envelope = Buffer.from(JSON.stringify({ sender: { id, name, transport }, kind }));
  const [encoding, body] = encodeData(data);
  const prefix = Buffer.from([VERSION, encoding, 0, 0, 0, 0]);
  prefix.writeUInt32BE(envelope.length, 2);
  return Buffer.concat([prefix, envelope, body]);
}

function encodeData(data: string | Uint8Array): [number, Uint8Array] {
  if (typeof data !== 'string') return [BYTES, data];
  if (/\p{Surrogate}/u.test(data)) return [UTF16, Buffer.from(data, 'utf16le')];
  return [UTF8, Buffer.from(data)];
}

/** Gives undefined for a newer format, and for damage. */
export function decodeMessage(payload: Uint8Array): RoomMessage | undefined {
  const bytes = Buffer.from(payload.buffer, payload.byteOffset, payload.length);
  if (bytes.length < PREFIX_LENGTH || bytes[0] !== VERSION) return undefined;
  const dataStart = PREFIX_LENGTH + bytes.readUInt32BE(2);
  if (dataStart > bytes.length) return undefined;
  const envelope = parseJson(envelopeSchema, bytes.toString('utf8', PREFIX_LENGTH, dataStart));
  const data = decodeData(bytes[1], bytes.subarray(dataStart));
  if (!envelope || data === undefined) return undefined;
  return { sender: envelope.sender, kind: envelope.kind, data };
}

function decodeData(encoding: number, body: Buffer): string | Uint8Array | undefined {
  // A copy, since a view would keep all that was read with it alive.
  if (encoding === BYTES) return new Uint8Array(body);
  if (encoding === UTF8) return body.toString('utf8');
  return encoding === UTF16 ? body.toString('utf16le') : undefined;
}
