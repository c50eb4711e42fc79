// KeyUpdate (RFC 9846 §4.7.3), NewConnectionId and RequestConnectionId (RFC 9147 §9).

import type { ByteReader } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import { decodeList, decodeWhole } from './message.ts';

/** Gives whether the peer wants an update from us too. */
export function decodeKeyUpdate(body: Uint8Array): boolean {
  return decodeWhole(body, (reader) => readFlag(reader, 'request_update'));
}

export function encodeKeyUpdate(requestPeer: boolean): Uint8Array {
  return Uint8Array.of(requestPeer ? 1 : 0);
}

export interface NewConnectionId {
  readonly ids: readonly Uint8Array[];
  /** Otherwise one of them must be used at once. */
  readonly areSpare: boolean;
}

export function decodeNewConnectionId(body: Uint8Array): NewConnectionId {
  return decodeWhole(body, (reader) => ({
    ids: decodeList(reader.vector(2), (list) => list.vector(1)),
    areSpare: readFlag(reader, 'usage'),
  }));
}

/** Gives how many the peer wants. */
export function decodeRequestConnectionId(body: Uint8Array): number {
  return decodeWhole(body, (reader) => reader.uint8());
}

function readFlag(reader: ByteReader, field: string): boolean {
  const value = reader.uint8();
  if (value > 1) throw new ProtocolError('illegal_parameter', `${field} cannot be ${value}`);
  return value === 1;
}
