// HEARTBEAT and HEARTBEAT ACK (RFC 9260 §3.3.5, §3.3.6).
import { DecodeError } from '@sealane/wire';
import { ChunkType, chunkValue, encodeChunk } from './chunk.ts';
import { encodeParameters, findParameter, ParameterType, readParameters } from './parameter.ts';

/** RFC 9260 §5.4. */
export const NONCE_LENGTH = 8;

export function readHeartbeatInfo(packet: Uint8Array, offset: number): Uint8Array {
  const parameters = readParameters(chunkValue(packet, offset));
  const info = findParameter(parameters, ParameterType.heartbeatInfo);
  if (!info) throw new DecodeError('a heartbeat has no Heartbeat Info');
  return info;
}

export function encodeHeartbeat(info: Uint8Array): Uint8Array {
  const value = encodeParameters([{ type: ParameterType.heartbeatInfo, value: info }]);
  return encodeChunk(ChunkType.heartbeat, value);
}

/** The answer to the HEARTBEAT at `offset`: all its parameters, unchanged. Throws a DecodeError. */
export function encodeHeartbeatAck(packet: Uint8Array, offset: number): Uint8Array {
  // Echoed unread, a malformed chunk would become one of ours.
  readHeartbeatInfo(packet, offset);
  return encodeChunk(ChunkType.heartbeatAck, chunkValue(packet, offset));
}
