import { measureRecord } from '@sealane/dtls';
import { isUnifiedHeader } from '@sealane/dtls/codecs';
import { RecordFramer } from '@sealane/dtls-sctp/codecs';
import { type DataChunk, tsnAfter } from '@sealane/sctp/codecs';
import { isChannelPpid, PPID_DCEP, readOpen } from '@sealane/session';
import { copyBytes, DecodeError, SealaneError } from '@sealane/wire';
import type { Side } from '../sctp/side.ts';
import type { Timeline } from '../timeline.ts';
import { quoted } from '../words.ts';
import type { Records } from './records.ts';
import type { OpenMessage, Workspace } from './workspace.ts';

interface Circumstances {
  readonly isInterleaved: boolean;
  readonly isAuthenticated: boolean;
}

/**
 * Finds the DTLS records in user messages. Each message is read as far as its fragments have come,
 * whatever is missing of others, and none is ever held whole.
 */
export class Messages {
  readonly #id: number;
  readonly #timeline: Timeline;
  readonly #records: Records;
  readonly #workspace: Workspace;

  constructor(id: number, timeline: Timeline, records: Records, workspace: Workspace) {
    this.#id = id;
    this.#timeline = timeline;
    this.#records = records;
    this.#workspace = workspace;
  }

  /** Takes each chunk once, in any order. */
  add(from: Side, first: DataChunk, { isInterleaved, isAuthenticated }: Circumstances): void {
    const { openMessages, earlyChunks } = this.#workspace;
    const placeOf = (chunk: DataChunk, step: number): string =>
      `${this.#id} ${from.role} ${positionOf(chunk, step, isInterleaved)}`;

    const message = first.beginning
      ? this.#begin(first, isAuthenticated)
      : openMessages.take(placeOf(first, 0));
    if (!message) {
      const { payload } = first;
      earlyChunks.put(placeOf(first, 0), { ...first, payload: copyBytes(payload) }, payload.length);
      return;
    }
    for (let chunk: DataChunk | undefined = first; chunk; ) {
      this.#read(from, message, chunk);
      if (chunk.ending) return;
      const next = placeOf(chunk, 1);
      chunk = earlyChunks.take(next);
      if (!chunk) openMessages.put(next, message, message.framer?.heldBytes ?? 0);
    }
  }

  #begin({ payload, ppid }: DataChunk, isAuthenticated: boolean): OpenMessage {
    const length = measureRecord(payload, 0, payload.length, 1);
    // Much plain text begins like DTLS 1.3's short header, so that alone proves nothing.
    const isDtls = this.#records.mode
      ? length >= 0
      : length > 0 && (isAuthenticated || !isUnifiedHeader(payload[0]));
    return { ppid, framer: isDtls ? new RecordFramer() : undefined };
  }

  #read(from: Side, message: OpenMessage, chunk: DataChunk): void {
    const { framer, ppid } = message;
    if (!framer) {
      this.#readPlain(from, chunk, ppid);
      return;
    }
    try {
      framer.push(chunk.payload);
      for (let record = framer.next(false); record; record = framer.next(false)) {
        this.#records.read(from, record, ppid);
      }
      if (!chunk.ending || framer.isEmpty) return;
    } catch (error) {
      if (!(error instanceof SealaneError)) throw error;
    }
    message.framer = undefined;
    const text = `a message on stream ${chunk.streamId} is not made of whole DTLS records`;
    this.#timeline.addSparingly(from.role, 'framing', text);
  }

  #readPlain(from: Side, chunk: DataChunk, ppid: number): void {
    if (ppid === PPID_DCEP) {
      if (chunk.beginning) this.#timeline.add(from.role, describeDcep(chunk));
      return;
    }
    const what = isChannelPpid(ppid) ? 'channel data' : 'data';
    const caveat = this.#records.mode ? ' outside DTLS' : '';
    this.#timeline.tally(from.role, what + caveat, chunk.payload.length, 'byte');
  }
}

/** Of the fragment `step` places on. DATA's fragments have consecutive TSNs (RFC 9260 §6.9). */
function positionOf(chunk: DataChunk, step: number, isInterleaved: boolean): string | number {
  if (!isInterleaved) return tsnAfter(chunk.tsn, step);
  const { streamId, unordered, messageNumber, fragmentNumber } = chunk;
  return `${streamId} ${unordered} ${messageNumber} ${fragmentNumber + step}`;
}

function describeDcep({ payload, streamId }: DataChunk): string {
  // RFC 8832 §5.2: the ACK is one byte.
  if (payload.length === 1) return `accepts the channel on stream ${streamId}`;
  try {
    return `opens channel ${quoted(readOpen(payload).label)} on stream ${streamId}`;
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return `a DCEP message on stream ${streamId}`;
  }
}
