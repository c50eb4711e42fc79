import { DecodeError } from '@sealane/wire';
import { type Asconf, readAsconf } from './asconf.ts';
import { type AuthHeader, readAuth } from './auth.ts';
import { checksumOf } from './checksum.ts';
import { ChunkType, chunkFlags, chunkValue, nextChunk, REFLECTED_TAG } from './chunk.ts';
import { type DataChunk, readData } from './data.ts';
import { type Cause, readCauses } from './error.ts';
import { type ForwardTsn, readForwardTsn } from './forward-tsn.ts';
import {
  COMMON_HEADER_LENGTH,
  type CommonHeader,
  destinationPortOf,
  isWellFramed,
  sourcePortOf,
  verificationTagOf,
} from './header.ts';
import { readHeartbeatInfo } from './heartbeat.ts';
import { type Init, readInit } from './init.ts';
import type { Tsn } from './numbers.ts';
import { type ReConfigParameter, readReConfig } from './re-config.ts';
import { readSack, type Sack } from './sack.ts';
import { readShutdown } from './shutdown.ts';

export type DecodedChunk =
  | ({ readonly name: 'DATA' | 'I-DATA' } & DataChunk)
  | ({ readonly name: 'INIT' | 'INIT ACK' } & Init)
  | ({ readonly name: 'SACK' } & Sack)
  | { readonly name: 'HEARTBEAT' | 'HEARTBEAT ACK'; readonly info: Uint8Array }
  | { readonly name: 'ABORT'; readonly reflected: boolean; readonly causes: readonly Cause[] }
  | { readonly name: 'ERROR'; readonly causes: readonly Cause[] }
  | { readonly name: 'SHUTDOWN'; readonly cumulativeTsnAck: Tsn }
  | { readonly name: 'SHUTDOWN ACK' | 'COOKIE ACK' | 'PAD' }
  | { readonly name: 'SHUTDOWN COMPLETE'; readonly reflected: boolean }
  | { readonly name: 'COOKIE ECHO'; readonly cookie: Uint8Array }
  | ({ readonly name: 'AUTH' } & AuthHeader)
  | { readonly name: 'RE-CONFIG'; readonly parameters: readonly ReConfigParameter[] }
  | ({ readonly name: 'FORWARD TSN' | 'I-FORWARD-TSN' } & ForwardTsn)
  | ({ readonly name: 'ASCONF' | 'ASCONF-ACK' } & Asconf)
  | { readonly name: 'unknown'; readonly type: number; readonly value: Uint8Array };

export interface DecodedPacket extends CommonHeader {
  readonly checksum: number;
  readonly chunks: readonly DecodedChunk[];
}

/**
 * Takes a packet apart, for inspection: it needs no association and checks neither the checksum nor
 * an HMAC. Bytes in the result are views of the packet. Throws a DecodeError.
 */
export function decodePacket(packet: Uint8Array): DecodedPacket {
  if (!isWellFramed(packet)) throw new DecodeError('these bytes are not a whole SCTP packet');
  const chunks: DecodedChunk[] = [];
  for (let at = COMMON_HEADER_LENGTH; at < packet.length; at = nextChunk(packet, at)) {
    chunks.push(decodeChunk(packet, at));
  }
  return {
    sourcePort: sourcePortOf(packet),
    destinationPort: destinationPortOf(packet),
    verificationTag: verificationTagOf(packet),
    checksum: checksumOf(packet),
    chunks,
  };
}

function decodeChunk(packet: Uint8Array, offset: number): DecodedChunk {
  const reflected = (chunkFlags(packet, offset) & REFLECTED_TAG) !== 0;
  switch (packet[offset]) {
    case ChunkType.data:
      return { name: 'DATA', ...readData(packet, offset) };
    case ChunkType.iData:
      return { name: 'I-DATA', ...readData(packet, offset) };
    case ChunkType.init:
      return { name: 'INIT', ...readInit(packet, offset) };
    case ChunkType.initAck:
      return { name: 'INIT ACK', ...readInit(packet, offset) };
    case ChunkType.sack:
      return { name: 'SACK', ...readSack(packet, offset) };
    case ChunkType.heartbeat:
      return { name: 'HEARTBEAT', info: readHeartbeatInfo(packet, offset) };
    case ChunkType.heartbeatAck:
      return { name: 'HEARTBEAT ACK', info: readHeartbeatInfo(packet, offset) };
    case ChunkType.abort:
      return { name: 'ABORT', reflected, causes: readCauses(packet, offset) };
    case ChunkType.error:
      return { name: 'ERROR', causes: readCauses(packet, offset) };
    case ChunkType.shutdown:
      return { name: 'SHUTDOWN', cumulativeTsnAck: readShutdown(packet, offset) };
    case ChunkType.shutdownAck:
      return { name: 'SHUTDOWN ACK' };
    case ChunkType.shutdownComplete:
      return { name: 'SHUTDOWN COMPLETE', reflected };
    case ChunkType.cookieEcho:
      return { name: 'COOKIE ECHO', cookie: chunkValue(packet, offset) };
    case ChunkType.cookieAck:
      return { name: 'COOKIE ACK' };
    case ChunkType.auth:
      return { name: 'AUTH', ...readAuth(packet, offset) };
    case ChunkType.reConfig:
      return { name: 'RE-CONFIG', parameters: readReConfig(packet, offset) };
    case ChunkType.forwardTsn:
      return { name: 'FORWARD TSN', ...readForwardTsn(packet, offset) };
    case ChunkType.iForwardTsn:
      return { name: 'I-FORWARD-TSN', ...readForwardTsn(packet, offset) };
    case ChunkType.asconf:
      return { name: 'ASCONF', ...readAsconf(packet, offset) };
    case ChunkType.asconfAck:
      return { name: 'ASCONF-ACK', ...readAsconf(packet, offset) };
    case ChunkType.pad:
      return { name: 'PAD' };
    default:
      return { name: 'unknown', type: packet[offset], value: chunkValue(packet, offset) };
  }
}
