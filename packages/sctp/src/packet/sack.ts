// SACK (RFC 9260 §3.3.4).
import { readUint16, readUint32, writeUint16, writeUint32 } from '@sealane/wire';
import { ChunkType, checkedChunkLength, writeChunkHeader } from './chunk.ts';
import type { Tsn } from './numbers.ts';

export const SACK_HEADER_LENGTH = 16;
/** Of a gap block, and of a duplicate TSN. */
export const SACK_ENTRY_LENGTH = 4;

/** TSNs that have arrived, as offsets from the cumulative TSN. Both ends are included. */
export interface GapBlock {
  readonly start: number;
  readonly end: number;
}

export interface Sack {
  readonly cumulativeTsnAck: Tsn;
  readonly receiveWindow: number;
  readonly gapBlocks: readonly GapBlock[];
  readonly duplicates: readonly Tsn[];
}

export function readSack(packet: Uint8Array, offset: number): Sack {
  checkedChunkLength(packet, offset, SACK_HEADER_LENGTH);
  const gapCount = readUint16(packet, offset + 12);
  const duplicateCount = readUint16(packet, offset + 14);
  checkedChunkLength(packet, offset, lengthOf(gapCount + duplicateCount));

  const gapBlocks: GapBlock[] = [];
  const duplicates: Tsn[] = [];
  let at = offset + SACK_HEADER_LENGTH;
  for (; gapBlocks.length < gapCount; at += SACK_ENTRY_LENGTH) {
    gapBlocks.push({ start: readUint16(packet, at), end: readUint16(packet, at + 2) });
  }
  for (; duplicates.length < duplicateCount; at += SACK_ENTRY_LENGTH) {
    duplicates.push(readUint32(packet, at) as Tsn);
  }
  return {
    cumulativeTsnAck: readUint32(packet, offset + 4) as Tsn,
    receiveWindow: readUint32(packet, offset + 8),
    gapBlocks,
    duplicates,
  };
}

/** Nothing obliges a peer to list its blocks in order. */
export function highestOffset(gapBlocks: readonly GapBlock[]): number {
  let highest = 0;
  for (const { end } of gapBlocks) highest = Math.max(highest, end);
  return highest;
}

export function sackLength(sack: Sack): number {
  return lengthOf(sack.gapBlocks.length + sack.duplicates.length);
}

export function writeSack(buffer: Uint8Array, offset: number, sack: Sack): void {
  writeChunkHeader(buffer, offset, ChunkType.sack, 0, sackLength(sack));
  writeUint32(buffer, offset + 4, sack.cumulativeTsnAck);
  writeUint32(buffer, offset + 8, sack.receiveWindow);
  writeUint16(buffer, offset + 12, sack.gapBlocks.length);
  writeUint16(buffer, offset + 14, sack.duplicates.length);
  let at = offset + SACK_HEADER_LENGTH;
  for (const { start, end } of sack.gapBlocks) {
    writeUint16(buffer, at, start);
    writeUint16(buffer, at + 2, end);
    at += SACK_ENTRY_LENGTH;
  }
  for (const tsn of sack.duplicates) {
    writeUint32(buffer, at, tsn);
    at += SACK_ENTRY_LENGTH;
  }
}

function lengthOf(entries: number): number {
  return SACK_HEADER_LENGTH + entries * SACK_ENTRY_LENGTH;
}
