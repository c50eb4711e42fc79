import { deepStrictEqual } from 'node:assert';
import { type DecodedChunk, decodePacket } from '@sealane/sctp';
import { ByteWriter, DecodeError } from '@sealane/wire';
import { encodeAsconf } from '../../../packages/sctp/src/packet/asconf.ts';
import { ChunkType } from '../../../packages/sctp/src/packet/chunk.ts';
import {
  dataHeaderLength,
  setImmediateBit,
  writeData,
} from '../../../packages/sctp/src/packet/data.ts';
import { encodeForwardTsn } from '../../../packages/sctp/src/packet/forward-tsn.ts';
import { COMMON_HEADER_LENGTH } from '../../../packages/sctp/src/packet/header.ts';
import { encodeHeartbeat } from '../../../packages/sctp/src/packet/heartbeat.ts';
import { encodeInit } from '../../../packages/sctp/src/packet/init.ts';
import { encodeReConfig } from '../../../packages/sctp/src/packet/re-config.ts';
import { encodeSack } from './forger.ts';

/** The decoder throws nothing but a DecodeError, and reads the same from what the writers write. */
export function checkRoundTrip(packet: Uint8Array): void {
  let chunks: readonly DecodedChunk[];
  try {
    ({ chunks } = decodePacket(packet));
  } catch (error) {
    if (error instanceof DecodeError) return;
    throw error;
  }
  for (const chunk of chunks) {
    const written = encode(chunk);
    if (!written) continue;
    const again = new ByteWriter().bytes(packet.subarray(0, COMMON_HEADER_LENGTH)).bytes(written);
    deepStrictEqual(decodePacket(again.finish()).chunks, [chunk]);
  }
}

function encode(chunk: DecodedChunk): Uint8Array | undefined {
  switch (chunk.name) {
    case 'DATA':
    case 'I-DATA': {
      const type = chunk.name === 'DATA' ? ChunkType.data : ChunkType.iData;
      const bytes = new Uint8Array(dataHeaderLength(type) + chunk.payload.length);
      writeData(bytes, 0, type, chunk.tsn, chunk, chunk, chunk.payload);
      if (chunk.immediate) setImmediateBit(bytes, 0);
      return bytes;
    }
    case 'INIT':
      return encodeInit(ChunkType.init, chunk);
    case 'INIT ACK':
      return encodeInit(ChunkType.initAck, chunk);
    case 'SACK':
      return encodeSack(chunk);
    case 'HEARTBEAT':
      return encodeHeartbeat(chunk.info);
    case 'RE-CONFIG':
      return encodeReConfig(chunk.parameters);
    case 'FORWARD TSN':
      return encodeForwardTsn(ChunkType.forwardTsn, chunk);
    case 'I-FORWARD-TSN':
      return encodeForwardTsn(ChunkType.iForwardTsn, chunk);
    case 'ASCONF':
      return encodeAsconf(chunk.sequenceNumber, chunk.parameters);
    default:
      return undefined;
  }
}
