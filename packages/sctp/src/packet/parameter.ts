// RFC 9260 §3.2.1: the type-length-value form of parameters and error causes.
import { ByteReader, ByteWriter, paddedToFour } from '@sealane/wire';

export const ParameterType = {
  heartbeatInfo: 1,
  ipv4Address: 5,
  ipv6Address: 6,
  stateCookie: 7,
  unrecognizedParameter: 8,
  cookiePreservative: 9,
  hostNameAddress: 11,
  supportedAddressTypes: 12,
  outgoingResetRequest: 13,
  incomingResetRequest: 14,
  ssnTsnResetRequest: 15,
  reConfigResponse: 16,
  addOutgoingStreamsRequest: 17,
  addIncomingStreamsRequest: 18,
  zeroChecksumAcceptable: 0x8001,
  random: 0x8002,
  chunkList: 0x8003,
  hmacAlgorithms: 0x8004,
  supportedExtensions: 0x8008,
  forwardTsnSupported: 0xc000,
  addAddress: 0xc001,
  deleteAddress: 0xc002,
  errorCauseIndication: 0xc003,
  setPrimaryAddress: 0xc004,
  adaptationIndication: 0xc006,
} as const;

export const PARAMETER_HEADER_LENGTH = 4;

/** Set in a parameter type if a receiver that does not know it goes on with the chunk. */
export const UNKNOWN_PARAMETER_SKIP = 0x8000;
/** Set in a parameter type if a receiver that does not know it says so. */
export const UNKNOWN_PARAMETER_REPORT = 0x4000;

export interface Parameter {
  readonly type: number;
  readonly value: Uint8Array;
}

/** The values are views of `bytes`. */
export function readParameters(bytes: Uint8Array): Parameter[] {
  const reader = new ByteReader(bytes);
  const parameters: Parameter[] = [];
  while (reader.remaining > 0) {
    const type = reader.uint16();
    const length = reader.uint16();
    parameters.push({ type, value: reader.bytes(length - PARAMETER_HEADER_LENGTH) });
    reader.skip(Math.min(reader.remaining, paddedToFour(length) - length));
  }
  return parameters;
}

/** The last is not padded, since a chunk's length leaves that padding out. */
export function encodeParameters(parameters: readonly Parameter[]): Uint8Array {
  const writer = new ByteWriter();
  for (const { type, value } of parameters) {
    writer.padToFour();
    writer.uint16(type).uint16(PARAMETER_HEADER_LENGTH + value.length);
    writer.bytes(value);
  }
  return writer.finish();
}

export function findParameter(
  parameters: readonly Parameter[],
  type: number,
): Uint8Array | undefined {
  return parameters.find((parameter) => parameter.type === type)?.value;
}

export function readUint16List(bytes: Uint8Array): number[] {
  const reader = new ByteReader(bytes);
  return Array.from({ length: bytes.length >> 1 }, () => reader.uint16());
}

export function encodeUint16List(values: readonly number[]): Uint8Array {
  const writer = new ByteWriter();
  for (const value of values) writer.uint16(value);
  return writer.finish();
}

export function encodeUint32(value: number): Uint8Array {
  return new ByteWriter().uint32(value).finish();
}
