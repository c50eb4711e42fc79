import { NEVER } from '@sealane/wire';
import type { RecordWriter } from '../../record/writer.ts';
import type { Settings } from '../../settings.ts';
import type { HandshakeMessage } from '../messages/message.ts';
import type { RecordNumber } from './acks.ts';
import { type Awaited, Flight, FlightBuilder } from './flight.ts';

/** Numbers our handshake messages, and sees one flight at a time through (RFC 9147 §5.8). */
export class Outbox {
  retransmissions = 0;
  readonly #settings: Settings;
  readonly #writer: RecordWriter;
  #nextMessageSeq = 0;
  #builder: FlightBuilder | undefined;
  #flight: Flight | undefined;

  constructor(settings: Settings, writer: RecordWriter) {
    this.#settings = settings;
    this.#writer = writer;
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
    return this.#flight?.retransmissionDeadline ?? NEVER;
  }

  /** Adds a message to the next flight, in the epoch that is now the newest. */
  addMessage(type: number, body: Uint8Array): HandshakeMessage {
    const { epoch } = this.#writer.protection;
    const message = { type, messageSeq: this.#nextMessageSeq, epoch, body };
    this.#nextMessageSeq = (this.#nextMessageSeq + 1) & 0xffff;
    this.#nextFlight().addMessage(message);
    return message;
  }

  addChangeCipherSpec(): void {
    this.#nextFlight().addChangeCipherSpec();
  }

  /** Sends what has been added, in place of the flight before. */
  send(awaited: Awaited): void {
    this.#flight = new Flight(this.#nextFlight(), awaited);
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
    else this.resendEarly(now);
    return flight.isAcknowledged;
  }

  resendEarly(now: number): void {
    if (!this.#settings.overSctp && this.#flight?.resendEarly(now)) this.retransmissions++;
  }

  handleTimeout(now: number): void {
    if (now < this.deadline) return;
    this.#flight?.resendAfterTimeout();
    this.retransmissions++;
  }

  clear(): void {
    this.#builder = undefined;
    this.#flight = undefined;
  }

  #nextFlight(): FlightBuilder {
    this.#builder ??= new FlightBuilder(this.#writer, this.#settings.maxDatagramSize);
    return this.#builder;
  }
}
