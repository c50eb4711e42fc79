// RE-CONFIG (RFC 6525 §3.1) and its parameters (§4).
import { ByteReader, ByteWriter, DecodeError } from '@sealane/wire';
import { ChunkType, chunkValue, encodeChunk } from './chunk.ts';
import type { StreamId, Tsn } from './numbers.ts';
import {
  encodeParameters,
  encodeUint16List,
  type Parameter,
  ParameterType,
  readParameters,
  readUint16List,
} from './parameter.ts';

export const ReConfigResult = {
  nothingToDo: 0,
  performed: 1,
  denied: 2,
  wrongSsn: 3,
  requestAlreadyInProgress: 4,
  badSequenceNumber: 5,
  inProgress: 6,
} as const;

/** Of a chunk with one outgoing reset request that names no stream. */
export const RESET_REQUEST_LENGTH = 20;

export interface OutgoingResetRequest {
  readonly kind: 'outgoing-reset';
  readonly requestSequenceNumber: number;
  readonly responseSequenceNumber: number;
  readonly lastAssignedTsn: Tsn;
  /** None means all. */
  readonly streamIds: readonly StreamId[];
}

/** An incoming reset, an SSN/TSN reset, or a request to add streams. */
export interface OtherRequest {
  readonly kind: 'other-request';
  readonly parameterType: number;
  readonly requestSequenceNumber: number;
}

export interface ReConfigResponse {
  readonly kind: 'response';
  readonly responseSequenceNumber: number;
  readonly result: number;
}

export type ReConfigParameter = OutgoingResetRequest | OtherRequest | ReConfigResponse;

export function readReConfig(packet: Uint8Array, offset: number): ReConfigParameter[] {
  const parameters = readParameters(chunkValue(packet, offset));
  if (parameters.length < 1 || parameters.length > 2) {
    throw new DecodeError(`RE-CONFIG holds one or two parameters, not ${parameters.length}`);
  }
  return parameters.map(readParameter);
}

export function encodeReConfig(
  parameters: readonly (OutgoingResetRequest | ReConfigResponse)[],
): Uint8Array {
  return encodeChunk(ChunkType.reConfig, encodeParameters(parameters.map(encodeParameter)));
}

function readParameter({ type, value }: Parameter): ReConfigParameter {
  const reader = new ByteReader(value);
  switch (type) {
    case ParameterType.outgoingResetRequest:
      return {
        kind: 'outgoing-reset',
        requestSequenceNumber: reader.uint32(),
        responseSequenceNumber: reader.uint32(),
        lastAssignedTsn: reader.uint32() as Tsn,
        streamIds: readUint16List(reader.rest()) as StreamId[],
      };
    case ParameterType.reConfigResponse:
      return { kind: 'response', responseSequenceNumber: reader.uint32(), result: reader.uint32() };
    case ParameterType.incomingResetRequest:
    case ParameterType.ssnTsnResetRequest:
    case ParameterType.addOutgoingStreamsRequest:
    case ParameterType.addIncomingStreamsRequest:
      return { kind: 'other-request', parameterType: type, requestSequenceNumber: reader.uint32() };
    default:
      throw new DecodeError(`parameter type ${type} does not belong in RE-CONFIG`);
  }
}

function encodeParameter(parameter: OutgoingResetRequest | ReConfigResponse): Parameter {
  const writer = new ByteWriter();
  if (parameter.kind === 'response') {
    writer.uint32(parameter.responseSequenceNumber).uint32(parameter.result);
    return { type: ParameterType.reConfigResponse, value: writer.finish() };
  }
  writer.uint32(parameter.requestSequenceNumber).uint32(parameter.responseSequenceNumber);
  writer.uint32(parameter.lastAssignedTsn).bytes(encodeUint16List(parameter.streamIds));
  return { type: ParameterType.outgoingResetRequest, value: writer.finish() };
}
