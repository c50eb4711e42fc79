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

  /** Gives back to SCTP whatever nothing is charged for. */
  balance(): void {
    const surplus = this.#taken - this.#charged;
    if (surplus <= 0) return;
    this.#taken = this.#charged;
    this.#releaseWindow(surplus);
  }
}
