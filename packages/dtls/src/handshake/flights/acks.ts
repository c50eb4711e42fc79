// RFC 9147 §7.

import { type ByteReader, ByteWriter, NEVER } from '@sealane/wire';
import { decodeList, decodeWhole } from '../messages/message.ts';

export interface RecordNumber {
  readonly epoch: number;
  readonly sequenceNumber: number;
}

const RECORD_NUMBER_LENGTH = 16;
/** What does not fit is acknowledged when the peer sends it again. */
const MAX_PENDING = 128;
const MAX_REPEATED = 64;

export function decodeAck(content: Uint8Array): RecordNumber[] {
  return decodeWhole(content, (reader) =>
    decodeList(reader.vector(2), (list) => ({
      epoch: readUint64(list),
      sequenceNumber: readUint64(list),
    })),
  );
}

export function encodeAck(records: readonly RecordNumber[]): Uint8Array {
  const writer = new ByteWriter();
  writer.vector(2, () => {
    for (const { epoch, sequenceNumber } of records) {
      writer.uint16(0).uint48(epoch).uint16(0).uint48(sequenceNumber);
    }
  });
  return writer.finish();
}

/** Inexact above 2^53, where no record of ours can be. */
function readUint64(reader: ByteReader): number {
  return reader.uint32() * 2 ** 32 + reader.uint32();
}

/** The handshake records that we have kept, and when to acknowledge them. */
export class PendingAcks {
  /** Those that no ACK has named yet. */
  #records: RecordNumber[] = [];
  /** Those of the same flight that an ACK has named, the latest last. That ACK may have been lost. */
  #sent: RecordNumber[] = [];
  #deadline = NEVER;
  #isDue = false;

  get deadline(): number {
    return this.#deadline;
  }

  get isDue(): boolean {
    return this.#isDue;
  }

  add(record: RecordNumber): void {
    if (this.#records.length < MAX_PENDING) this.#records.push(record);
  }

  sendBy(deadline: number): void {
    if (!this.#isDue) this.#deadline = Math.min(this.#deadline, deadline);
  }

  sendNow(): void {
    this.#isDue = this.#records.length > 0;
    this.#deadline = NEVER;
  }

  /**
   * The content of an ACK of at most `room` bytes, if one fits. RFC 9147 §7.1: new records come
   * first, and earlier ones fill the room that is left.
   */
  take(room: number): Uint8Array | undefined {
    const count = Math.floor((room - 2) / RECORD_NUMBER_LENGTH);
    if (count < 1) return undefined;
    const named = [...this.#sent, ...this.#records.sort(inOrder).splice(0, count)];
    if (this.#records.length === 0) this.clear();
    this.#sent = named.slice(-MAX_REPEATED);
    return encodeAck(named.slice(-count).sort(inOrder));
  }

  /** The peer has begun another flight, or will have no need of an ACK for this one. */
  forgetSent(): void {
    this.#sent = [];
  }

  clear(): void {
    this.#records = [];
    this.#deadline = NEVER;
    this.#isDue = false;
    this.forgetSent();
  }
}

function inOrder(a: RecordNumber, b: RecordNumber): number {
  return a.epoch - b.epoch || a.sequenceNumber - b.sequenceNumber;
}
