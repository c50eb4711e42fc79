export { Association } from './association.ts';
export { SctpEndpoint } from './endpoint.ts';
export { type DecodedChunk, type DecodedPacket, decodePacket } from './packet/decode.ts';
export { checkSnapInit, createSnapInit } from './procedures/snap.ts';
export type * from './types.ts';
