import { NEVER } from '@sealane/wire';
import { ContentType } from '../../record/framing.ts';
import type { RecordProtection } from '../../record/protection.ts';
import { FIRST_APPLICATION_EPOCH } from '../../record/protection13.ts';
import type { RecordWriter } from '../../record/writer.ts';
import type { HandshakeMessage } from '../messages/message.ts';
import type { RecordNumber } from './acks.ts';
import { encodeFragment, FRAGMENT_HEADER_LENGTH, splitFragment } from './fragment.ts';

/** RFC 9147 §5.8.2, for real-time use. It doubles at each timeout. */
export const INITIAL_TIMEOUT = 400;
/** What the peer sends cannot make us repeat a flight more often than this. */
const MIN_RESEND_INTERVAL = INITIAL_TIMEOUT / 4;
/** RFC 9147 §5.8.3. The rest of a longer flight follows an ACK, or else a pause. */
const RECORDS_IN_A_BURST = 10;
const BURST_PAUSE = INITIAL_TIMEOUT / 8;
/** A datagram's last few bytes are not worth a record's headers. */
const MIN_FRAGMENT_LENGTH = 32;

export const CHANGE_CIPHER_SPEC = Uint8Array.of(1);

/**
 * What ends a flight: the peer's next one, an ACK, or nothing. The last kind has no timer, and is
 * sent again only when the peer repeats the flight that it answers.
 */
export type Awaited = 'answer' | 'ack' | 'nothing';

interface FlightRecord {
  readonly type: number;
  readonly content: Uint8Array;
  readonly protection: RecordProtection;
  acknowledged: boolean;
  /** What it was cut into after it had been sent. An ACK of it covers them all. */
  parts?: readonly FlightRecord[];
}

/** Cuts a flight's messages into records that fill datagrams. */
export class FlightBuilder {
  readonly records: FlightRecord[] = [];
  readonly #writer: RecordWriter;
  readonly #datagramSize: number;
  #room: number;

  constructor(writer: RecordWriter, datagramSize: number) {
    this.#writer = writer;
    this.#datagramSize = datagramSize;
    this.#room = datagramSize;
  }

  addMessage(message: HandshakeMessage): void {
    const overhead = this.#writer.protection.overhead + FRAGMENT_HEADER_LENGTH;
    const longest = this.#writer.maxContent - FRAGMENT_HEADER_LENGTH;
    let start = 0;
    do {
      const rest = message.body.length - start;
      this.#makeRoom(overhead + Math.min(rest, MIN_FRAGMENT_LENGTH));
      const end = start + Math.min(rest, longest, this.#room - overhead);
      this.#add(ContentType.handshake, encodeFragment(message, start, end));
      start = end;
    } while (start < message.body.length);
  }

  addChangeCipherSpec(): void {
    this.#makeRoom(this.#writer.protection.overhead + CHANGE_CIPHER_SPEC.length);
    this.#add(ContentType.changeCipherSpec, CHANGE_CIPHER_SPEC);
  }

  #makeRoom(length: number): void {
    if (this.#room < length) this.#room = this.#datagramSize;
  }

  #add(type: number, content: Uint8Array): void {
    const { protection } = this.#writer;
    this.records.push({ type, content, protection, acknowledged: false });
    this.#room -= protection.overhead + content.length;
  }
}

/** One flight on its way: what is left to write, what is acknowledged, and when to try again. */
export class Flight {
  readonly awaited: Awaited;
  #resendCount = 0;
  #unacknowledged: FlightRecord[];
  #unwritten: FlightRecord[];
  readonly #recordsByNumber = new Map<string, FlightRecord>();
  #timeout = INITIAL_TIMEOUT;
  #firstWrittenAt = NEVER;
  #lastWrittenAt = NEVER;
  #isPaced: boolean;
  #burstLength = 0;

  constructor({ records }: FlightBuilder, awaited: Awaited, isPaced: boolean) {
    this.awaited = awaited;
    this.#isPaced = isPaced;
    this.#unacknowledged = records;
    this.#unwritten = [...records];
  }

  get isWritten(): boolean {
    return this.#unwritten.length === 0;
  }

  get isAcknowledged(): boolean {
    return this.#unacknowledged.length === 0;
  }

  get resendCount(): number {
    return this.#resendCount;
  }

  get firstWrittenAt(): number {
    return this.#firstWrittenAt;
  }

  /** Between two bursts of one transmission. */
  get isPaused(): boolean {
    return this.#isPaced && this.#burstLength >= RECORDS_IN_A_BURST && !this.isWritten;
  }

  /** For the next burst, or for a retransmission. */
  get deadline(): number {
    if (this.isPaused) return this.#lastWrittenAt + BURST_PAUSE;
    const isWaiting = this.isWritten && this.awaited !== 'nothing';
    return isWaiting ? this.#lastWrittenAt + this.#timeout : NEVER;
  }

  /** Writes the next record if it fits in `room`, and returns its length. */
  writeRecord(
    writer: RecordWriter,
    buffer: Uint8Array,
    offset: number,
    room: number,
    now: number,
  ): number {
    const record = this.#unwritten[0];
    if (!record || this.isPaused) return 0;
    if (record.protection.overhead + record.content.length > room) return 0;
    this.#unwritten.shift();
    this.#burstLength++;
    this.#firstWrittenAt = Math.min(this.#firstWrittenAt, now);
    this.#lastWrittenAt = now;

    const { type, content, protection } = record;
    if (this.awaited !== 'nothing') {
      const sequenceNumber = writer.nextSequenceNumber(protection);
      this.#recordsByNumber.set(keyOf({ epoch: protection.epoch, sequenceNumber }), record);
    }
    return writer.write(type, content, buffer, offset, protection);
  }

  /** Takes an ACK that came in `ackEpoch`. Returns whether it told anything new. */
  acknowledge(numbers: readonly RecordNumber[], ackEpoch: number): boolean {
    for (const number of numbers) {
      const record = this.#recordsByNumber.get(keyOf(number));
      // RFC 9147 §7: handshake keys cannot vouch for what application keys protected.
      if (record && ackEpoch >= Math.min(number.epoch, FIRST_APPLICATION_EPOCH)) {
        for (const part of record.parts ?? [record]) part.acknowledged = true;
      }
    }
    const before = this.#unacknowledged.length;
    this.#unacknowledged = this.#unacknowledged.filter((record) => !record.acknowledged);
    this.#unwritten = this.#unwritten.filter((record) => !record.acknowledged);
    return this.#unacknowledged.length < before;
  }

  beginBurst(): void {
    this.#burstLength = 0;
  }

  stopPacing(): void {
    this.#isPaced = false;
  }

  resendAfterTimeout(): void {
    this.#timeout *= 2;
    this.#resend();
  }

  /** For a sign of loss from the peer. Returns false if the flight has only just left. */
  resendEarly(now: number): boolean {
    if (!this.isWritten || now < this.#lastWrittenAt + MIN_RESEND_INTERVAL) return false;
    this.#resend();
    return true;
  }

  /** Cuts the records that are too long, and starts the transmission over. */
  refit(datagramSize: number): void {
    this.#unacknowledged = this.#unacknowledged.flatMap((record) => {
      const room = datagramSize - record.protection.overhead;
      if (record.content.length <= room) return [record];
      record.parts = splitFragment(record.content, room).map((content) => ({ ...record, content }));
      return record.parts;
    });
    this.#unwritten = [...this.#unacknowledged];
  }

  #resend(): void {
    this.#resendCount++;
    this.beginBurst();
    this.#unwritten = [...this.#unacknowledged];
  }
}

function keyOf({ epoch, sequenceNumber }: RecordNumber): string {
  return `${epoch}:${sequenceNumber}`;
}
