/** A stored message, as far as it tells one from another. */
export interface Mark {
  readonly sequence: number;
  /** The id under which it was published. Older gateways put none in the ledger. */
  readonly id: string | undefined;
  /** When it was stored or recorded, in milliseconds by the clock of a NATS server. */
  readonly time: number;
}

/** A renumbering moves a message by a few places, where a retry after its eviction comes later. */
const NEAR = 32;

/** What the ledger says of a stretch of one room. What is read from the stream must agree. */
export class RoomChain {
  readonly #sequences: number[];
  readonly #idAt = new Map<number, string | undefined>();
  readonly #byId = new Map<string, Mark[]>();
  readonly #keyLifetime: number;

  constructor(records: readonly Mark[] = [], keyLifetime = 0) {
    this.#keyLifetime = keyLifetime;
    this.#sequences = records.map(({ sequence }) => sequence).sort((a, b) => a - b);
    for (const record of records) {
      const { sequence, id } = record;
      this.#idAt.set(sequence, id);
      if (id) this.#byId.set(id, [...(this.#byId.get(id)?.slice(-1) ?? []), record]);
    }
  }

  /** The entries, which begin at `start`, up to the first that skips or contradicts a record. */
  agreeing<Entry extends Mark>(entries: Entry[], start: number, oldest: number): Entry[] {
    const read = new Set(entries.map(({ sequence }) => sequence));
    const skipped = this.#sequences.find((sequence) => sequence >= start && !read.has(sequence));
    const end = entries.findIndex(
      (entry) => entry.sequence > (skipped ?? entry.sequence) || this.contradicts(entry, oldest),
    );
    return end < 0 ? entries : entries.slice(0, end);
  }

  /** Whether the entry's sequence was given to another message, or the entry another sequence. */
  contradicts({ sequence, id, time }: Mark, oldest: number): boolean {
    if (!id) return false;
    if ((this.#idAt.get(sequence) ?? id) !== id) return true;
    // An id can rightly come twice once JetStream has forgotten it, by age or with its message.
    return (this.#byId.get(id) ?? []).some(
      (record) =>
        record.sequence !== sequence &&
        Math.abs(record.time - time) < this.#keyLifetime / 2 &&
        (record.sequence >= oldest || Math.abs(record.sequence - sequence) <= NEAR),
    );
  }
}
