import { Queue } from '@sealane/wire';

/**
 * A record carries 16 bits of its number, and the receiver takes the value nearest to the highest
 * that it has opened (draft §4.1). The margin is for alerts and control messages, which never wait.
 */
export const MAX_RECORD_SPAN = 2 ** 15 - 256;

export interface LedgerEntry {
  readonly number: number;
  settled: boolean;
}

/** The records of one connection that the peer may not have opened yet. */
export class RecordLedger {
  /** From the oldest unsettled record on. Streams settle theirs in any order. */
  readonly #entries = new Queue<LedgerEntry>();
  #count = 0;
  #highestDelivered = 0;
  readonly #hasFullNumbers: boolean;

  /** With full record numbers, a run of abandoned records leaves the receiver in no doubt. */
  constructor(hasFullNumbers: boolean) {
    this.#hasFullNumbers = hasFullNumbers;
  }

  /** Records ever sealed. */
  get count(): number {
    return this.#count;
  }

  get allSettled(): boolean {
    return this.#entries.length === 0;
  }

  /** The widest gap that the next record could have to the receiver's highest, or cause. */
  get span(): number {
    return this.#count - Math.min(this.#oldestUnsettled(), this.#highestDelivered);
  }

  /** Records abandoned since the last that arrived. Only a later arrival closes that gap. */
  get abandonedRun(): number {
    return this.#oldestUnsettled() - this.#highestDelivered;
  }

  #oldestUnsettled(): number {
    return this.#count - this.#entries.length;
  }

  add(): LedgerEntry {
    const entry = { number: this.#count++, settled: false };
    this.#entries.push(entry);
    return entry;
  }

  settle(entry: LedgerEntry, delivered: boolean): void {
    entry.settled = true;
    if (delivered || this.#hasFullNumbers) {
      this.#highestDelivered = Math.max(this.#highestDelivered, entry.number);
    }
    while (this.#entries.at(0)?.settled) this.#entries.shift();
  }
}
