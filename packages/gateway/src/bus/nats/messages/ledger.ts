import { JetStreamApiCodes, type JetStreamManager } from '@nats-io/jetstream';
import type { Position } from '../../bus.ts';
import type { Link } from '../connection/link.ts';
import { codeOf } from '../connection/streams.ts';
import type { RoomToken, Subjects } from '../subjects.ts';
import { type Entry, StreamReader } from './stream-reader.ts';

/**
 * The sequences of each room's messages, kept after the messages are gone. All rooms share one
 * numbering, so without it a quiet room could not be told from one whose messages have expired.
 */
export class Ledger {
  readonly #link: Link;
  readonly #manager: JetStreamManager;
  readonly #subjects: Subjects;
  readonly #reader: StreamReader;
  readonly #reads = new Map<string, Promise<number[]>>();

  constructor(link: Link, manager: JetStreamManager, subjects: Subjects) {
    this.#link = link;
    this.#manager = manager;
    this.#subjects = subjects;
    this.#reader = new StreamReader(link, manager, subjects.ledgerStream);
  }

  async record(room: RoomToken, { epoch, sequence }: Position): Promise<void> {
    const subject = this.#subjects.ledger(epoch, room);
    const options = { msgID: `${epoch}.${sequence}` };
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

  /** Whether the room is known to have had no message between the two sequences. */
  async wasQuiet(room: RoomToken, after: Position, before: number): Promise<boolean> {
    const sequences = await this.#sharedRead(this.#subjects.ledger(after.epoch, room));
    const reachesBack = sequences.some((sequence) => sequence <= after.sequence);
    return reachesBack && !sequences.some((each) => each > after.sequence && each < before);
  }

  /** A room's members tend to come back together. */
  #sharedRead(subject: string): Promise<number[]> {
    const read =
      this.#reads.get(subject) ?? this.#read(subject).finally(() => this.#reads.delete(subject));
    this.#reads.set(subject, read);
    return read;
  }

  async #read(subject: string): Promise<number[]> {
    const until = (await this.#reader.last(subject))?.sequence ?? 0;
    let sequences: number[] = [];
    let lastRead = 0;
    for (let from: number | undefined = 1; from !== undefined; ) {
      const { entries, oldest, next } = await this.#reader.page(subject, from, until);
      if (oldest > lastRead) sequences = [];
      sequences.push(...entries.map(sequenceIn));
      lastRead = entries.at(-1)?.sequence ?? lastRead;
      from = next;
    }
    return sequences;
  }
}

function sequenceIn({ data }: Entry): number {
  return Number(Buffer.from(data).toString());
}
