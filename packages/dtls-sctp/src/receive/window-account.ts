import { MAX_PINNING } from '@sealane/sctp';
import { pinningAtMost } from '@sealane/wire';

/** About what the objects round a part or an unfinished message take, so that tiny ones count. */
export const BOOKKEEPING_COST = 128;

/** What V8 takes beyond that for a message or a record that has to wait, at worst. */
export const WAITING_BYTES = 640;

/**
 * A byte of plaintext must not keep alive the padding, or the other records, that came with it. The
 * bound is that of SCTP's slabs, so a record that is all plaintext is never copied.
 */
export function keepable(bytes: Uint8Array): Uint8Array {
  return pinningAtMost(MAX_PINNING * (bytes.length + BOOKKEEPING_COST), bytes);
}

/**
 * Makes SCTP's receive window reflect what waits above it: plaintext that the application has not
 * read, and records that are held. A record that is not whole yet is not charged, or a window full
 * of halves could never be completed.
 */
export class WindowAccount {
  readonly #releaseWindow: (cost: number) => void;
  #taken = 0;
  #charged = 0;

  constructor(releaseWindow: (cost: number) => void) {
    this.#releaseWindow = releaseWindow;
  }

  /** What waits above SCTP, less what SCTP counts for it. */
  get uncounted(): number {
    return this.#charged - this.#taken;
  }

  /** SCTP delivered data that holds this much of its window. */
  take(cost: number): void {
    this.#taken += cost;
  }

  charge(cost: number): void {
    this.#charged += cost;
  }

  refund(cost: number): void {
    this.#charged -= cost;
  }

  /** Gives back to SCTP whatever nothing is charged for. The adjustment counts for this call only. */
  balance(adjustment: number): void {
    const owed = Math.max(0, this.#charged + adjustment);
    const surplus = this.#taken - owed;
    if (surplus <= 0) return;
    this.#taken = owed;
    this.#releaseWindow(surplus);
  }
}
