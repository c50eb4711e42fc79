// DATA (RFC 9260 §3.3.1) and I-DATA (RFC 8260 §2.1).
import { readUint16, readUint32, writeUint16, writeUint32 } from '@sealane/wire';
import { ChunkType, checkedChunkLength, chunkFlags, writeChunkHeader } from './chunk.ts';
import type { Ppid, StreamId, Tsn } from './numbers.ts';

export type DataChunkType = typeof ChunkType.data | typeof ChunkType.iData;

const ENDING = 0x01;
const BEGINNING = 0x02;
const UNORDERED = 0x04;
const IMMEDIATE = 0x08;

/** What all the fragments of a message have in common. */
export interface MessageHeader {
  readonly streamId: StreamId;
  /** The stream sequence number of DATA, or the message identifier of I-DATA. */
  readonly messageNumber: number;
  readonly unordered: boolean;
  /** With I-DATA only the first fragment has it. */
  readonly ppid: Ppid;
}

export interface FragmentHeader {
  readonly beginning: boolean;
  readonly ending: boolean;
  /** Only I-DATA carries it. */
  readonly fragmentNumber: number;
}

export interface DataChunk extends MessageHeader, FragmentHeader {
  readonly tsn: Tsn;
  /** The I bit: the sender wants a SACK at once. */
  readonly immediate: boolean;
  readonly payload: Uint8Array;
}

export function dataHeaderLength(type: number): number {
  return type === ChunkType.iData ? 20 : 16;
}

export function readData(packet: Uint8Array, offset: number): DataChunk {
  const interleaved = packet[offset] === ChunkType.iData;
  const headerLength = dataHeaderLength(packet[offset]);
  const length = checkedChunkLength(packet, offset, headerLength);
  const flags = chunkFlags(packet, offset);
  const beginning = (flags & BEGINNING) !== 0;
  const lastWord = readUint32(packet, offset + headerLength - 4);
  const numbered = interleaved && !beginning;
  return {
    tsn: readUint32(packet, offset + 4) as Tsn,
    streamId: readUint16(packet, offset + 8) as StreamId,
    messageNumber: interleaved ? readUint32(packet, offset + 12) : readUint16(packet, offset + 10),
    fragmentNumber: numbered ? lastWord : 0,
    ppid: (numbered ? 0 : lastWord) as Ppid,
    beginning,
    ending: (flags & ENDING) !== 0,
    unordered: (flags & UNORDERED) !== 0,
    immediate: (flags & IMMEDIATE) !== 0,
    payload: packet.subarray(offset + headerLength, offset + length),
  };
}

export function writeData(
  buffer: Uint8Array,
  offset: number,
  type: DataChunkType,
  tsn: Tsn,
  message: MessageHeader,
  fragment: FragmentHeader,
  payload: Uint8Array,
): void {
  const headerLength = dataHeaderLength(type);
  const flags =
    (fragment.ending ? ENDING : 0) |
    (fragment.beginning ? BEGINNING : 0) |
    (message.unordered ? UNORDERED : 0);
  writeChunkHeader(buffer, offset, type, flags, headerLength + payload.length);
  writeUint32(buffer, offset + 4, tsn);
  writeUint16(buffer, offset + 8, message.streamId);
  if (type === ChunkType.iData) {
    writeUint16(buffer, offset + 10, 0);
    writeUint32(buffer, offset + 12, message.messageNumber);
    writeUint32(buffer, offset + 16, fragment.beginning ? message.ppid : fragment.fragmentNumber);
  } else {
    writeUint16(buffer, offset + 10, message.messageNumber);
    writeUint32(buffer, offset + 12, message.ppid);
  }
  buffer.set(payload, offset + headerLength);
}

/** Sets the I bit of a chunk that has been written. */
export function setImmediateBit(buffer: Uint8Array, offset: number): void {
  buffer[offset + 1] |= IMMEDIATE;
}
