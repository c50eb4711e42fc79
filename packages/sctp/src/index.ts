export { Association } from './association.ts';
export { SctpEndpoint } from './endpoint.ts';
export { ChunkType } from './packet/chunk.ts';
export { type DecodedChunk, type DecodedPacket, decodePacket } from './packet/decode.ts';
export { checkSnapInit, createSnapInit } from './procedures/snap.ts';
export { LISTED_STREAM_BYTES } from './receive/bookkeeping.ts';
export { MAX_PINNING } from './receive/slabs.ts';
export type { Plaintext, Sealer } from './send/policy.ts';
export type * from './types.ts';
