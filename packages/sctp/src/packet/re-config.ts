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

export interface IncomingResetRequest {
  readonly kind: 'incoming-reset';
  readonly requestSequenceNumber: number;
  /** None means all. */
  readonly streamIds: readonly StreamId[];
}

export interface TsnResetRequest {
  readonly kind: 'tsn-reset';
  readonly requestSequenceNumber: number;
}

/** The direction is as its sender sees it. */
export interface AddStreamsRequest {
  readonly kind: 'add-outgoing' | 'add-incoming';
  readonly requestSequenceNumber: number;
  readonly count: number;
}

export interface ReConfigResponse {
  readonly kind: 'response';
  readonly responseSequenceNumber: number;
  readonly result: number;
  /** Only in the response to an SSN/TSN reset. */
  readonly nextTsns?: readonly [sender: Tsn, receiver: Tsn] | undefined;
}

export type ReConfigRequest =
  OutgoingResetRequest | IncomingResetRequest | TsnResetRequest | AddStreamsRequest;

export type ReConfigParameter = ReConfigRequest | ReConfigResponse;

const PARAMETER_TYPES: Record<ReConfigParameter['kind'], number> = {
  'outgoing-reset': ParameterType.outgoingResetRequest,
  'incoming-reset': ParameterType.incomingResetRequest,
  'tsn-reset': ParameterType.ssnTsnResetRequest,
  'add-outgoing': ParameterType.addOutgoingStreamsRequest,
  'add-incoming': ParameterType.addIncomingStreamsRequest,
  response: ParameterType.reConfigResponse,
};

export function readReConfig(packet: Uint8Array, offset: number): ReConfigParameter[] {
  const parameters = readParameters(chunkValue(packet, offset));
  if (parameters.length < 1 || parameters.length > 2) {
    throw new DecodeError(`RE-CONFIG holds one or two parameters, not ${parameters.length}`);
  }
  return parameters.map(readParameter);
}

export function encodeReConfig(parameters: readonly ReConfigParameter[]): Uint8Array {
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
      return {
        kind: 'response',
        responseSequenceNumber: reader.uint32(),
        result: reader.uint32(),
        nextTsns:
          reader.remaining >= 8 ? [reader.uint32() as Tsn, reader.uint32() as Tsn] : undefined,
      };
    case ParameterType.incomingResetRequest:
      return {
        kind: 'incoming-reset',
        requestSequenceNumber: reader.uint32(),
        streamIds: readUint16List(reader.rest()) as StreamId[],
      };
    case ParameterType.ssnTsnResetRequest:
      return { kind: 'tsn-reset', requestSequenceNumber: reader.uint32() };
    case ParameterType.addOutgoingStreamsRequest:
    case ParameterType.addIncomingStreamsRequest:
      return {
        kind: type === ParameterType.addOutgoingStreamsRequest ? 'add-outgoing' : 'add-incoming',
        requestSequenceNumber: reader.uint32(),
        count: reader.uint16(),
      };
    default:
      throw new DecodeError(`parameter type ${type} does not belong in RE-CONFIG`);
  }
}

function encodeParameter(parameter: ReConfigParameter): Parameter {
  const writer = new ByteWriter();
  if (parameter.kind === 'response') {
    writer.uint32(parameter.responseSequenceNumber).uint32(parameter.result);
    for (const tsn of parameter.nextTsns ?? []) writer.uint32(tsn);
  } else {
    writer.uint32(parameter.requestSequenceNumber);
  }
  if (parameter.kind === 'outgoing-reset') {
    writer.uint32(parameter.responseSequenceNumber).uint32(parameter.lastAssignedTsn);
  }
  if ('streamIds' in parameter) writer.bytes(encodeUint16List(parameter.streamIds));
  if ('count' in parameter) writer.uint16(parameter.count).uint16(0);
  return { type: PARAMETER_TYPES[parameter.kind], value: writer.finish() };
}
