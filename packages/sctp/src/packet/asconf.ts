// ASCONF and ASCONF-ACK (RFC 5061 §4.1, §4.2).
import { ByteReader, ByteWriter, readUint16 } from '@sealane/wire';
import { readAddress } from './address.ts';
import { ChunkType, chunkValue, encodeChunk } from './chunk.ts';
import { encodeParameters, type Parameter, readParameters } from './parameter.ts';

export const ASCONF_CHUNK_TYPES = [ChunkType.asconf, ChunkType.asconfAck];

/** The form of both chunks. An ASCONF's first parameter is an address of its sender. */
export interface Asconf {
  readonly sequenceNumber: number;
  readonly parameters: readonly Parameter[];
}

export function readAsconf(packet: Uint8Array, offset: number): Asconf {
  const reader = new ByteReader(chunkValue(packet, offset));
  return { sequenceNumber: reader.uint32(), parameters: readParameters(reader.rest()) };
}

export function encodeAsconf(sequenceNumber: number, parameters: readonly Parameter[]): Uint8Array {
  return encodeChunk(ChunkType.asconf, encodeCorrelated(sequenceNumber, parameters));
}

export function encodeAsconfAck(
  sequenceNumber: number,
  parameters: readonly Parameter[],
): Uint8Array {
  return encodeChunk(ChunkType.asconfAck, encodeCorrelated(sequenceNumber, parameters));
}

/** The address in a request's value. It does not throw, since earlier requests may be done. */
export function readRequestedAddress(value: Uint8Array): string | undefined {
  if (value.length < 8 || readUint16(value, 6) !== value.length - 4) return undefined;
  return readAddress({ type: readUint16(value, 4), value: value.subarray(8) });
}

/** A number and parameters: both chunks, a request with its address, a refusal with its cause. */
export function encodeCorrelated(id: number, parameters: readonly Parameter[]): Uint8Array {
  return new ByteWriter().uint32(id).bytes(encodeParameters(parameters)).finish();
}
