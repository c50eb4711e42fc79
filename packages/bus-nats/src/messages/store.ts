import { setTimeout as sleep } from 'node:timers/promises';
import type { JetStreamManager } from '@nats-io/jetstream';
import type { BusLog, Position, RoomEvent } from '@sealane/rooms';
import { busUnavailable, tooLargeForNats } from '@sealane/rooms';
import type { Link } from '../connection/link.ts';
import type { Streams } from '../connection/streams.ts';
import type { RoomToken, Subjects } from '../subjects.ts';
import { decodeMessage } from './format.ts';
import type { Ledger } from './ledger.ts';
import { type Page, REREAD_DELAY, StreamReader } from './stream-reader.ts';

/** Room for the header that carries a message's id. */
const HEADER_BYTES = 128;

/** How many rooms are remembered to have a ledger. Forgetting one costs a request. */
const MAX_OPENED_ROOMS = 20_000;

/** How often a cluster is asked about a position beyond its end, before that counts as unknown. */
const POSITION_TRIES = 5;

/** A stored message as it came, or the lack of some. */
export type Found =
  | { readonly position: Position; readonly payload: Uint8Array; readonly id: string | undefined }
  | 'gap';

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
  readonly #opened = new Set<string>();

  constructor(parts: StoreParts) {
    this.#parts = parts;
    const { link, manager, subjects, streams } = parts;
    const highestSeen = (): number => streams.highestSeen.sequence;
    this.#reader = new StreamReader(link, manager, subjects.messageStream, highestSeen);
  }

  checkSize(payload: Uint8Array): void {
    const limit = this.#parts.link.maxPayload - HEADER_BYTES;
    if (payload.length > limit) throw tooLargeForNats(payload.length, limit);
  }

  /** The id makes a second try harmless. `guard` may refuse each try, by throwing. */
  async append(
    room: RoomToken,
    payload: Uint8Array,
    id: string,
    guard?: () => void,
  ): Promise<Position> {
    const { link, manager, subjects, streams } = this.#parts;
    // A ledger that is opened before the room's first message can later show that none is lost.
    if (!this.#opened.has(`${link.epoch}.${room}`)) await this.#open(room);
    return link.retry(async (epoch) => {
      guard?.();
      if (streams.isAbandoned(epoch)) throw new Error('a new epoch is due');
      this.checkSize(payload);
      const options = { msgID: `${epoch}.${id}` };
      const seen = streams.highestSeen;
      const { seq, duplicate } = await manager
        .jetstream()
        .publish(subjects.store(epoch, room), payload, options);
      if (!duplicate && epoch === seen.epoch && seq <= seen.sequence) {
        streams.abandon(epoch);
        throw new Error('NATS has given out a sequence twice');
      }
      return { epoch, sequence: seq };
    });
  }

  /**
   * A position after all of the room's messages so far, and before all that are to come. JetStream
   * gives no message without its data, so the ledger is asked first, and the stream only for what
   * follows. An idle room thus costs the same whatever its last message is.
   */
  async head(room: RoomToken, known?: Position): Promise<Position> {
    const { link, subjects, ledger, streams } = this.#parts;
    const epoch = await link.retry(async (current) => current);
    const subject = subjects.store(epoch, room);
    const had = known?.epoch === epoch ? known.sequence : undefined;
    const recorded = await ledger.last(room, epoch);
    // A stream that turns out to end before it has lost messages, and gets a new epoch.
    if (recorded !== undefined && link.epoch === epoch) streams.saw({ epoch, sequence: recorded });

    if (recorded === undefined || had === undefined) {
      const { last, lacksSubject } = await this.#reader.span(subject);
      if (lacksSubject) {
        const first = recorded ?? (await ledger.open(room, { epoch, sequence: last }));
        this.#noteOpened(epoch, room);
        return { epoch, sequence: Math.max(last, first) };
      }
    }
    this.#noteOpened(epoch, room);
    const atLeast = Math.max(recorded ?? 0, had ?? 0);
    const next = await this.#reader.after(subject, atLeast);
    const last = next && (await this.#reader.last(subject));
    return { epoch, sequence: Math.max(atLeast, next?.sequence ?? 0, last?.sequence ?? 0) };
  }

  isCurrent(epoch: string): boolean {
    return this.#parts.link.epoch === epoch;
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
    const { link, subjects, ledger, streams } = this.#parts;
    const epoch = await link.retry(async (current) => current);
    const subject = subjects.store(epoch, room);
    if (until.epoch !== epoch) {
      // The reader is already in the new epoch, whose first messages this node has yet to tell.
      const first = after?.epoch === epoch && (await this.#reader.after(subject, 0));
      if (first && first.sequence <= after.sequence) throw busUnavailable('the gateway is behind');
      return yield 'gap';
    }
    let cursor = after && (await this.#isOurs(after, until)) ? after : undefined;
    let endsInGap = after !== undefined && cursor === undefined;
    if (endsInGap) yield 'gap';
    if (cursor && cursor.sequence >= until.sequence) return;

    const had = cursor?.sequence ?? 0;
    const chain = streams.replicated
      ? await ledger.chain(room, { epoch, sequence: had })
      : undefined;
    for (let from: number | undefined = had + 1; from !== undefined; ) {
      const page = await this.#reader.page(subject, from, until.sequence, chain);
      if (page.missing === 'renumbered') streams.abandon(epoch);
      if (!endsInGap && (await this.#missesSome(room, cursor, page, until))) {
        endsInGap = true;
        yield 'gap';
      }
      for (const { sequence, data, id } of page.entries) {
        cursor = { epoch, sequence };
        endsInGap = false;
        yield { position: cursor, payload: data, id };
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

  /** Whether messages are missing between the cursor, or the room's beginning, and the page. */
  async #missesSome(
    room: RoomToken,
    cursor: Position | undefined,
    { oldest, missing }: Page,
    until: Position,
  ): Promise<boolean> {
    const { ledger, log } = this.#parts;
    if (missing === 'lost') log.warn({ after: cursor, until }, 'NATS has lost a stored message');
    if (missing) return true;
    const resumesAt = Math.min(oldest, until.sequence + 1);
    if (!cursor) return ledger.hadEarlier(room, { epoch: until.epoch, sequence: resumesAt });
    // A room loses its oldest messages first, so while one from before is there, none is missing.
    if (resumesAt <= cursor.sequence + 1) return false;
    const kept = Number.isFinite(oldest) ? oldest : undefined;
    return !(await ledger.wasQuiet(room, cursor, resumesAt, kept));
  }

  /** A client may bring any position. */
  async #isOurs({ epoch, sequence }: Position, until: Position): Promise<boolean> {
    if (epoch !== until.epoch || !Number.isSafeInteger(sequence) || sequence < 0) return false;
    if (sequence <= until.sequence) return true;
    for (let tries = 1; sequence > (await this.#reader.span()).last; tries++) {
      if (!this.#parts.streams.replicated || tries === POSITION_TRIES) return false;
      await sleep(REREAD_DELAY);
    }
    return true;
  }

  async #open(room: RoomToken): Promise<void> {
    const { link, ledger } = this.#parts;
    const epoch = await link.retry(async (current) => current);
    if (this.#opened.has(`${epoch}.${room}`)) return;
    if ((await ledger.last(room, epoch)) === undefined) await this.head(room);
    else this.#noteOpened(epoch, room);
  }

  #noteOpened(epoch: string, room: RoomToken): void {
    if (this.#opened.size >= MAX_OPENED_ROOMS) this.#opened.clear();
    this.#opened.add(`${epoch}.${room}`);
  }
}
