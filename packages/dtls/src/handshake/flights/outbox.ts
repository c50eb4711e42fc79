import { NEVER } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import type { RecordWriter } from '../../record/writer.ts';
import type { Settings } from '../../settings.ts';
import type { HandshakeMessage } from '../messages/message.ts';
import type { RecordNumber } from './acks.ts';
import { type Awaited, Flight, FlightBuilder } from './flight.ts';
import { MESSAGE_SEQ_COUNT } from './fragment.ts';

/** RFC 9147 §4.4, RFC 6347 §4.1.1.1: a flight that keeps getting lost may be too big for the path. */
const RESENDS_AT_FULL_SIZE = 2;
/** The 576 bytes that every IPv4 host takes, less the IP and UDP headers. */
const FALLBACK_DATAGRAM_SIZE = 548;

/** Numbers our handshake messages, and sees one flight at a time through (RFC 9147 §5.8). */
export class Outbox {
  retransmissions = 0;
  readonly #overSctp: boolean;
  readonly #writer: RecordWriter;
  #datagramSize: number;
  #nextMessageSeq = 0;
  #builder: FlightBuilder | undefined;
  #flight: Flight | undefined;

  constructor(settings: Settings, writer: RecordWriter) {
    this.#overSctp = settings.overSctp;
    this.#writer = writer;
    this.#datagramSize = settings.maxDatagramSize;
  }

  /** What our flights are cut to fit. */
  get datagramSize(): number {
    return this.#datagramSize;
  }

  /** What the flight in progress waits for, if there is one. */
  get awaited(): Awaited | undefined {
    return this.#flight?.awaited;
  }

  get isWritten(): boolean {
    return this.#flight?.isWritten ?? true;
  }

  get awaitsAckSince(): number {
    return this.#flight?.awaited === 'ack' ? this.#flight.firstWrittenAt : NEVER;
  }

  get deadline(): number {
    return this.#flight?.deadline ?? NEVER;
  }

  /** Adds a message to the next flight, in the epoch that is now the newest. */
  addMessage(type: number, body: Uint8Array): HandshakeMessage {
    if (this.#nextMessageSeq === MESSAGE_SEQ_COUNT) {
      const reason =
        'all 65,536 handshake message numbers are used, so no key can be renewed: connect again';
      throw new ProtocolError('internal_error', reason, 'ERR_DTLS_KEY_LIMIT');
    }
    const { epoch } = this.#writer.protection;
    const message = { type, messageSeq: this.#nextMessageSeq++, epoch, body };
    this.#nextFlight().addMessage(message);
    return message;
  }

  /** RFC 6347 §4.2.2: for the next handshake. */
  restartNumbering(): void {
    this.#nextMessageSeq = 0;
  }

  addChangeCipherSpec(): void {
    this.#nextFlight().addChangeCipherSpec();
  }

  /** Sends what has been added, in place of the flight before. */
  send(awaited: Awaited): void {
    this.#flight = new Flight(this.#nextFlight(), awaited, !this.#overSctp);
    this.#builder = undefined;
  }

  /** Forgets the flight in progress, if this is what it waits for. */
  end(awaited: Awaited): void {
    if (this.awaited === awaited) this.#flight = undefined;
  }

  writeRecord(buffer: Uint8Array, offset: number, room: number, now: number): number {
    return this.#flight?.writeRecord(this.#writer, buffer, offset, room, now) ?? 0;
  }

  /** Returns whether this completes the flight. */
  handleAck(numbers: readonly RecordNumber[], ackEpoch: number, now: number): boolean {
    const flight = this.#flight;
    if (!flight?.acknowledge(numbers, ackEpoch)) return false;
    if (flight.isAcknowledged) this.#flight = undefined;
    else if (flight.isPaused) flight.beginBurst();
    else this.resendEarly(now);
    return flight.isAcknowledged;
  }

  resendEarly(now: number): void {
    if (!this.#overSctp && this.#flight?.resendEarly(now)) this.#countResend(this.#flight);
  }

  handleTimeout(now: number): void {
    if (!this.#flight || now < this.deadline) return;
    if (this.#flight.isPaused) {
      this.#flight.beginBurst();
    } else {
      this.#flight.resendAfterTimeout();
      this.#countResend(this.#flight);
    }
  }

  /** No timer runs from now on, so what is left of a flight goes at once. */
  stop(): void {
    this.#builder = undefined;
    if (this.isWritten) this.#flight = undefined;
    this.#flight?.stopPacing();
  }

  #countResend(flight: Flight): void {
    this.retransmissions++;
    if (flight.resendCount <= RESENDS_AT_FULL_SIZE) return;
    this.#datagramSize = Math.min(this.#datagramSize, FALLBACK_DATAGRAM_SIZE);
    flight.refit(this.#datagramSize);
  }

  #nextFlight(): FlightBuilder {
    this.#builder ??= new FlightBuilder(this.#writer, this.#datagramSize);
    return this.#builder;
  }
}
