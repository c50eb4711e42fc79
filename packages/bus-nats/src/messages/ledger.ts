import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiCodes, type JetStreamManager } from '@nats-io/jetstream';
import { headers } from '@nats-io/transport-node';
import type { Position } from '@sealane/rooms';
import type { Link } from '../connection/link.ts';
import { LEDGER_MARGIN } from '../connection/stream-settings.ts';
import { codeOf, type Streams } from '../connection/streams.ts';
import type { RoomToken, Subjects } from '../subjects.ts';
import { RoomChain } from './room-chain.ts';
import { type Entry, RECORDED_ID_HEADER, REREAD_DELAY, StreamReader } from './stream-reader.ts';

/** How often a ledger that ends too early is read, before its word is taken. */
const TRIES = 3;

/**
 * The sequences of each room's messages, kept after the messages are gone. All rooms share one
 * numbering, so without it a quiet room could not be told from one whose messages have expired.
 *
 * An entry with an id records a message. One without opens the room's ledger, at a sequence at
 * which the room had no message.
 */
export class Ledger {
  readonly #link: Link;
  readonly #manager: JetStreamManager;
  readonly #subjects: Subjects;
  readonly #streams: Streams;
  readonly #reader: StreamReader;
  readonly #reads = new Map<string, Promise<number[]>>();

  constructor(link: Link, manager: JetStreamManager, subjects: Subjects, streams: Streams) {
    this.#streams = streams;
    this.#link = link;
    this.#manager = manager;
    this.#subjects = subjects;
    this.#reader = new StreamReader(link, manager, subjects.ledgerStream);
  }

  async record(room: RoomToken, { epoch, sequence }: Position, id: string): Promise<void> {
    const subject = this.#subjects.ledger(epoch, room);
    const options = { msgID: `${epoch}.${sequence}`, headers: headers() };
    options.headers.set(RECORDED_ID_HEADER, `${epoch}.${id}`);
    await this.#link.retry(() =>
      this.#manager.jetstream().publish(subject, `${sequence}`, options),
    );
  }

  async last(room: RoomToken, epoch: string): Promise<number | undefined> {
    const entry = await this.#reader.last(this.#subjects.ledger(epoch, room));
    return entry && sequenceIn(entry);
  }

  /** Gives a room that has no entry its first, which says that nothing before it is known. */
  async open(room: RoomToken, { epoch, sequence }: Position): Promise<number> {
    const subject = this.#subjects.ledger(epoch, room);
    const options = { expect: { lastSubjectSequence: 0 } };
    const opened = await this.#link.retry(async () => {
      try {
        return await this.#manager.jetstream().publish(subject, `${sequence}`, options);
      } catch (error) {
        if (codeOf(error) === JetStreamApiCodes.StreamWrongLastSequence) return undefined;
        throw error;
      }
    });
    return (opened ? undefined : await this.last(room, epoch)) ?? sequence;
  }

  /**
   * Whether the room is known to have had no message between the two sequences. `kept` is a later
   * message, if there is one, which a ledger that is up to date has too.
   */
  async wasQuiet(room: RoomToken, after: Position, before: number, kept = 0): Promise<boolean> {
    for (let tries = 1; ; tries++) {
      const sequences = await this.#sharedRead(this.#subjects.ledger(after.epoch, room));
      const reachesBack = sequences.some((sequence) => sequence <= after.sequence);
      if (!reachesBack || sequences.some((each) => each > after.sequence && each < before)) {
        return false;
      }
      if (tries === TRIES || sequences.some((sequence) => sequence >= kept)) return true;
      await sleep(REREAD_DELAY);
    }
  }

  /** Whether the room had a message before the position, or may have had. */
  async hadEarlier(room: RoomToken, { epoch, sequence }: Position): Promise<boolean> {
    const subject = this.#subjects.ledger(epoch, room);
    const last = await this.#reader.last(subject);
    const entries = last ? (await this.#reader.page(subject, 1, last.sequence)).entries : [];
    if (entries.some((entry) => entry.id && sequenceIn(entry) < sequence)) return true;
    // The entry that opened the room's ledger is gone, and nobody knows how many went with it.
    if (entries[0]?.id && this.#streams.ledgerIsFull) return true;
    return this.#hadEarlierEpoch(room, epoch);
  }

  /** The room's recorded messages from a little before the position. It may lack some. */
  async chain(room: RoomToken, after: Position): Promise<RoomChain> {
    const subject = this.#subjects.ledger(after.epoch, room);
    const last = await this.#reader.last(subject);
    if (!last) return new RoomChain();
    // Both streams grow by about one entry a message, which tells how far back to begin.
    const distance = Math.max(0, sequenceIn(last) - after.sequence) + LEDGER_MARGIN;
    const entries = await this.#read(subject, Math.max(1, last.sequence - distance), last.sequence);
    const records = entries
      .filter(({ id }) => id)
      .map((entry) => ({ sequence: sequenceIn(entry), id: entry.recordedId, time: entry.time }));
    return new RoomChain(records, this.#streams.keyLifetime);
  }

  async #hadEarlierEpoch(room: RoomToken, epoch: string): Promise<boolean> {
    const subjects = this.#subjects;
    const isEarlier = (entry?: Entry): entry is Entry =>
      entry !== undefined && subjects.epochOf(entry.subject) !== epoch;
    // The search for one room in all epochs is costly, and most ledgers have only one epoch.
    if (!isEarlier(await this.#reader.after(subjects.ledger('*', '*'), 0))) return false;
    for (let sequence = 0; ; ) {
      const entry = await this.#reader.after(subjects.ledger('*', room), sequence);
      if (!isEarlier(entry)) return false;
      if (entry.id) return true;
      sequence = entry.sequence;
    }
  }

  /** A room's members tend to come back together. */
  #sharedRead(subject: string): Promise<number[]> {
    const read =
      this.#reads.get(subject) ?? this.#readAll(subject).finally(() => this.#reads.delete(subject));
    this.#reads.set(subject, read);
    return read;
  }

  async #readAll(subject: string): Promise<number[]> {
    const last = await this.#reader.last(subject);
    return last ? (await this.#read(subject, 1, last.sequence)).map(sequenceIn) : [];
  }

  /** The last entries in [start, until] that have none missing between them. */
  async #read(subject: string, start: number, until: number): Promise<Entry[]> {
    let read: Entry[] = [];
    for (let from: number | undefined = start; from !== undefined && from <= until; ) {
      const { entries, oldest, missing, next } = await this.#reader.page(subject, from, until);
      if (missing || oldest > (read.at(-1)?.sequence ?? 0)) read = [];
      read.push(...entries);
      from = next;
    }
    return read;
  }
}

function sequenceIn({ data }: Entry): number {
  return Number(Buffer.from(data).toString());
}
