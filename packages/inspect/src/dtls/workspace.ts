import type { Reassembler } from '@sealane/dtls/codecs';
import type { RecordFramer } from '@sealane/dtls-sctp/codecs';
import type { DataChunk } from '@sealane/sctp/codecs';
import type { KeyLog } from '../key-log.ts';
import { MEBIBYTE, Shelf } from '../shelf.ts';

/** A message of which the first fragments have been read. */
export interface OpenMessage {
  readonly ppid: number;
  /** Undefined if it is not DTLS. */
  framer: RecordFramer | undefined;
}

export interface EarlyRecord {
  readonly ppid: number;
  readonly record: Uint8Array;
}

/** What all associations share, so that one budget bounds them together. */
export interface Workspace {
  readonly keyLog: KeyLog;
  readonly openMessages: Shelf<OpenMessage>;
  readonly earlyChunks: Shelf<DataChunk>;
  readonly earlyRecords: Shelf<EarlyRecord[]>;
  readonly partialHellos: Shelf<Reassembler>;
}

export function createWorkspace(keyLog: KeyLog): Workspace {
  return {
    keyLog,
    openMessages: new Shelf(16 * MEBIBYTE),
    earlyChunks: new Shelf(32 * MEBIBYTE),
    earlyRecords: new Shelf(8 * MEBIBYTE),
    partialHellos: new Shelf(4 * MEBIBYTE),
  };
}
