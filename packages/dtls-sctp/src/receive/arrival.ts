import type { SctpDataEvent } from '@sealane/sctp';
import { EMPTY_BYTES, type TransportEvent } from '@sealane/wire';
import type { Connection } from '../connections/connection.ts';
import { RecordFramer } from './record-framer.ts';

/** An SCTP message, from its first part until its last record has been opened. */
export interface IncomingMessage {
  readonly header: Pick<SctpDataEvent, 'streamId' | 'ppid' | 'unordered' | 'messageId'>;
  readonly framer: RecordFramer;
  /** By the framer, as of the latest part. */
  heldBytes: number;
  underEmptyKey: boolean;
  /** Of its latest application data. Unset while it has had none. */
  connection: Connection | undefined;
  hadStaleRecord: boolean;
  controlBytes: Uint8Array;
}

export type ResetEvent = Extract<TransportEvent, { type: 'incoming-reset' }>;

/** What happens on a stream, in an order that holding must keep. */
export type Arrival =
  | { kind: 'record'; message: IncomingMessage; record: Uint8Array; last: boolean }
  | { kind: 'abandoned'; message: IncomingMessage }
  | { kind: 'reset'; event: ResetEvent };

export function beginMessage(part: IncomingMessage['header']): IncomingMessage {
  const { streamId, ppid, unordered, messageId } = part;
  return {
    header: { streamId, ppid, unordered, messageId },
    framer: new RecordFramer(),
    heldBytes: 0,
    underEmptyKey: false,
    connection: undefined,
    hadStaleRecord: false,
    controlBytes: EMPTY_BYTES,
  };
}
