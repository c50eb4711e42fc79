// INIT and INIT ACK (RFC 9260 §3.3.2, §3.3.3), which have the same form.
import { ByteReader, ByteWriter } from '@sealane/wire';
import { type ChunkType, chunkValue, encodeChunk } from './chunk.ts';
import type { Tsn, VerificationTag } from './numbers.ts';
import { encodeParameters, type Parameter, readParameters } from './parameter.ts';

export interface Init {
  readonly initiateTag: VerificationTag;
  readonly receiveWindow: number;
  readonly outboundStreams: number;
  readonly inboundStreams: number;
  readonly initialTsn: Tsn;
  readonly parameters: readonly Parameter[];
}

export function readInit(packet: Uint8Array, offset: number): Init {
  const reader = new ByteReader(chunkValue(packet, offset));
  return {
    initiateTag: reader.uint32() as VerificationTag,
    receiveWindow: reader.uint32(),
    outboundStreams: reader.uint16(),
    inboundStreams: reader.uint16(),
    initialTsn: reader.uint32() as Tsn,
    parameters: readParameters(reader.rest()),
  };
}

export function encodeInit(
  type: typeof ChunkType.init | typeof ChunkType.initAck,
  init: Init,
): Uint8Array {
  const value = new ByteWriter()
    .uint32(init.initiateTag)
    .uint32(init.receiveWindow)
    .uint16(init.outboundStreams)
    .uint16(init.inboundStreams)
    .uint32(init.initialTsn)
    .bytes(encodeParameters(init.parameters));
  return encodeChunk(type, value.finish());
}
