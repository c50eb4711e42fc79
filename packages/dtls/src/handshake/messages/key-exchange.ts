// The ECDHE messages of DTLS 1.2: RFC 8422 §5.4 and §5.7.

import { ByteReader, ByteWriter } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import type { KeyShareEntry } from './extensions.ts';
import { decodeWhole, readFilled } from './message.ts';

const NAMED_CURVE = 3;

export interface ServerKeyExchange extends KeyShareEntry {
  /** The bytes that are signed, after the two randoms. */
  readonly parameters: Uint8Array;
  readonly signed: Uint8Array;
}

export function decodeServerKeyExchange(body: Uint8Array): ServerKeyExchange {
  const reader = new ByteReader(body);
  if (reader.uint8() !== NAMED_CURVE) {
    throw new ProtocolError('illegal_parameter', "the server's curve is not a named one");
  }
  return {
    group: reader.uint16(),
    publicKey: readFilled(reader, 1),
    parameters: body.subarray(0, reader.offset),
    signed: reader.rest(),
  };
}

/** A ServerKeyExchange is these bytes, and then their signature. */
export function encodeServerParameters({ group, publicKey }: KeyShareEntry): Uint8Array {
  return new ByteWriter().uint8(NAMED_CURVE).uint16(group).vector(1, publicKey).finish();
}

/** Gives the public key. */
export function decodeClientKeyExchange(body: Uint8Array): Uint8Array {
  return decodeWhole(body, (reader) => readFilled(reader, 1));
}

export function encodeClientKeyExchange(publicKey: Uint8Array): Uint8Array {
  return new ByteWriter().vector(1, publicKey).finish();
}
