import { NEVER } from '@sealane/wire';
import { ContentType } from '../../record/framing.ts';
import type { RecordProtection } from '../../record/protection.ts';
import type { RecordWriter } from '../../record/writer.ts';
import type { Settings } from '../../settings.ts';
import type { Awaited } from './flight.ts';
import type { Fragment } from './fragment.ts';
import { Inbox } from './inbox.ts';
import { Outbox } from './outbox.ts';

/** Carries handshake messages reliably both ways: what arrives decides what is sent again. */
export class Messenger {
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly #overSctp: boolean;
  readonly #writer: RecordWriter;

  constructor(settings: Settings, writer: RecordWriter) {
    this.inbox = new Inbox(settings.overSctp);
    this.outbox = new Outbox(settings, writer);
    this.#overSctp = settings.overSctp;
    this.#writer = writer;
  }

  get deadline(): number {
    return this.#overSctp ? NEVER : Math.min(this.outbox.deadline, this.inbox.acks.deadline);
  }

  /** Sends a flight of the handshake proper, which answers all that the peer has sent. */
  answer(awaited: Awaited): void {
    this.inbox.markAnswered();
    // Over SCTP nothing is sent twice, and the last flight is not acknowledged.
    this.outbox.send(this.#overSctp ? 'nothing' : awaited);
  }

  /** Returns false if the record was of no use, as it lies too far ahead. */
  receive(
    fragments: readonly Fragment[],
    protection: RecordProtection,
    sequenceNumber: number,
    now: number,
  ): boolean {
    const arrival = this.inbox.receive(fragments, protection, sequenceNumber, now);
    if (arrival === 'repeated') this.outbox.resendEarly(now);
    // RFC 9147 §7.2: any part of the answer acknowledges a flight. RFC 6347 waits for all of it.
    if (arrival === 'fresh' && protection.version === '1.3') this.outbox.end('answer');
    return arrival !== 'dropped';
  }

  /** Writes the next record of the flight, or else an ACK, if it fits in `room`. */
  writeRecord(buffer: Uint8Array, offset: number, room: number, now: number): number {
    const { inbox, outbox } = this;
    if (!outbox.isWritten) {
      const length = outbox.writeRecord(buffer, offset, room, now);
      if (this.#overSctp && outbox.isWritten) outbox.end('nothing');
      return length;
    }
    if (!inbox.acks.isDue) return 0;
    const writer = this.#writer;
    const ack = inbox.acks.take(Math.min(room - writer.protection.overhead, writer.maxContent));
    return ack ? writer.write(ContentType.ack, ack, buffer, offset) : 0;
  }

  handleTimeout(now: number): void {
    if (now < this.deadline) return;
    this.outbox.handleTimeout(now);
    if (now >= this.inbox.acks.deadline) this.inbox.acks.sendNow();
  }
}
