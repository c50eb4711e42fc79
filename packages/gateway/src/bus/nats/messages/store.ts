import type { JetStreamManager } from '@nats-io/jetstream';
import type { BusLog, Position, RoomEvent } from '../../bus.ts';
import { tooLargeForNats } from '../../errors.ts';
import type { Link } from '../connection/link.ts';
import type { Streams } from '../connection/streams.ts';
import type { RoomToken, Subjects } from '../subjects.ts';
import { decodeMessage } from './format.ts';
import type { Ledger } from './ledger.ts';
import { StreamReader } from './stream-reader.ts';

/** Room for the header that carries a message's id. */
const HEADER_BYTES = 128;

/** A stored message as it came, or the lack of some. */
export type Found = { readonly position: Position; readonly payload: Uint8Array } | 'gap';

export interface StoreParts {
  readonly link: Link;
  readonly manager: JetStreamManager;
  readonly subjects: Subjects;
  readonly streams: Streams;
  readonly ledger: Ledger;
  readonly log: BusLog;
}

/** The messages of all rooms, in one stream. A position's sequence is the stream's. */
export class Store {
  readonly #parts: StoreParts;
  readonly #reader: StreamReader;

  constructor(parts: StoreParts) {
    this.#parts = parts;
    this.#reader = new StreamReader(parts.link, parts.manager, parts.subjects.messageStream);
  }

  checkSize(payload: Uint8Array): void {
    const limit = this.#parts.link.maxPayload - HEADER_BYTES;
    if (payload.length > limit) throw tooLargeForNats(payload.length, limit);
  }

  /** The id makes a second try harmless. */
  append(room: RoomToken, payload: Uint8Array, id: string): Promise<Position> {
    const { link, manager, subjects } = this.#parts;
    return link.retry(async (epoch) => {
      this.checkSize(payload);
      const options = { msgID: `${epoch}.${id}` };
      const { seq } = await manager
        .jetstream()
        .publish(subjects.store(epoch, room), payload, options);
      return { epoch, sequence: seq };
    });
  }

  /** A position after all of the room's messages so far, and before all that are to come. */
  async head(room: RoomToken, known?: Position): Promise<Position> {
    const { link, subjects, ledger } = this.#parts;
    const epoch = await link.retry(async (current) => current);
    const subject = subjects.store(epoch, room);
    const last = await this.#reader.last(subject);
    if (last) return { epoch, sequence: last.sequence };

    const recorded = await ledger.last(room, epoch);
    if (recorded !== undefined && known?.epoch === epoch && recorded <= known.sequence)
      return known;
    const { last: sequence } = await this.#reader.span();
    const first = recorded ?? (await ledger.open(room, { epoch, sequence }));
    return { epoch, sequence: Math.max(sequence, first) };
  }

  /** How far the stream is known to have come, in all rooms together. */
  get progress(): Position {
    return this.#parts.streams.highestSeen;
  }

  /** Whether the limits of age and of bytes have spared all that came after the sequence. */
  async reachesBackTo(sequence: number): Promise<boolean> {
    return (await this.#reader.span()).first <= sequence + 1;
  }

  /** What is kept of (after, until]. */
  async *read(room: RoomToken, after: Position | undefined, until: Position): AsyncIterable<Found> {
    const { link, subjects, ledger } = this.#parts;
    const epoch = await link.retry(async (current) => current);
    if (until.epoch !== epoch) return yield 'gap';
    let cursor = after && (await this.#isOurs(after, until)) ? after : undefined;
    if (after && !cursor) yield 'gap';

    let from: number | undefined = (cursor?.sequence ?? 0) + 1;
    while (from !== undefined && from <= until.sequence) {
      const page = await this.#reader.page(subjects.store(epoch, room), from, until.sequence);
      // A room loses its oldest messages first, so while one from before is there, none is missing.
      const resumesAt = Math.min(page.oldest, until.sequence + 1);
      if (cursor && resumesAt > cursor.sequence + 1) {
        if (page.overtaken || !(await ledger.wasQuiet(room, cursor, resumesAt))) yield 'gap';
        cursor = { epoch, sequence: resumesAt - 1 };
      }
      for (const { sequence, data } of page.entries) {
        cursor = { epoch, sequence };
        yield { position: cursor, payload: data };
      }
      from = page.next;
    }
  }

  /** A message that cannot be read is a gap. */
  toEvent(found: Found): RoomEvent {
    if (found === 'gap') return { type: 'gap' };
    const { position, payload } = found;
    const message = decodeMessage(payload);
    if (message) return { type: 'message', message, position };
    const advice = 'a stored message is damaged or in a newer format: upgrade this gateway';
    this.#parts.log.warn({ position, format: payload[0] }, advice);
    return { type: 'gap' };
  }

  /** A client may bring any position. */
  async #isOurs({ epoch, sequence }: Position, until: Position): Promise<boolean> {
    if (epoch !== until.epoch || !Number.isSafeInteger(sequence) || sequence < 0) return false;
    return sequence <= until.sequence || sequence <= (await this.#reader.span()).last;
  }
}
