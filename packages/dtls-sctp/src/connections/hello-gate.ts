import { copyBytes, NEVER } from '@sealane/wire';
import { outOfResources } from '../errors.ts';

const DEFAULT_PER_SECOND = 10;
const BURST = 20;

/** A ClientHello is one record, unless the peer cuts it up. */
const MAX_WAITING_RECORDS = 16;

/**
 * Holds the peer's ClientHello until we can answer it, and limits how often we do (draft §9.1).
 * One that comes too soon waits, and traffic goes on under the old connection meanwhile.
 */
export class HelloGate {
  readonly #spacing: number;
  #records: Uint8Array[] = [];
  /** When the whole burst is available again. */
  #restedAt = Number.NEGATIVE_INFINITY;
  #opensAt = NEVER;

  constructor(maxPerSecond: number = DEFAULT_PER_SECOND) {
    this.#spacing = 1000 / maxPerSecond;
  }

  get isWaiting(): boolean {
    return this.#records.length > 0;
  }

  hold(record: Uint8Array): void {
    if (this.#records.length >= MAX_WAITING_RECORDS) {
      throw outOfResources(`${MAX_WAITING_RECORDS} ClientHello records await an answer`);
    }
    this.#records.push(copyBytes(record));
  }

  /** The waiting records, if the rate allows a handshake now. */
  admit(now: number): readonly Uint8Array[] | undefined {
    const earliest = this.#restedAt - (BURST - 1) * this.#spacing;
    if (now < earliest) {
      this.#opensAt = earliest;
      return undefined;
    }
    this.#restedAt = Math.max(this.#restedAt, now) + this.#spacing;
    const records = this.#records;
    this.clear();
    return records;
  }

  clear(): void {
    this.#records = [];
    this.#opensAt = NEVER;
  }

  nextDeadline(): number {
    return this.#opensAt;
  }
}
