import type { DataChunk } from '../packet/data.ts';
import type { KeyId, Ppid, StreamId } from '../packet/numbers.ts';

/** A chunk that cannot be used yet, with its payload copied out of the packet. */
export interface HeldChunk {
  readonly chunk: DataChunk;
  readonly keyId: KeyId | undefined;
}

/** Consecutive bytes of a message that came under one key. They will make one event. */
export interface Part {
  buffer: Uint8Array;
  length: number;
  cost: number;
  readonly keyId: KeyId | undefined;
}

/** A message that is fragmented, or that came before its turn. */
export class IncomingMessage {
  readonly streamId: StreamId;
  readonly unordered: boolean;
  ppid = 0 as Ppid;
  state: 'unfinished' | 'complete' | 'abandoned' = 'unfinished';
  /** No earlier message of its stream has to be delivered first. */
  inTurn = false;
  /** Set once a part has been delivered. */
  messageId: number | undefined;
  /** What has arrived without a gap, and is not yet delivered. */
  parts: Part[] = [];
  waitingBytes = 0;
  /** I-DATA: the fragment that continues it. */
  nextFragment = 0;
  /** I-DATA: the fragments beyond that one, by number. */
  early: Map<number, HeldChunk> | undefined;

  constructor(streamId: StreamId, unordered: boolean) {
    this.streamId = streamId;
    this.unordered = unordered;
  }
}
