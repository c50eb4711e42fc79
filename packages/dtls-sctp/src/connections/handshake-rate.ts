import { NEVER } from '@sealane/wire';

const DEFAULT_PER_SECOND = 10;
const BURST = 20;

/** Limits how often the peer can make us do a handshake (draft §9.1). */
export class HandshakeRate {
  readonly #spacing: number;
  /** When the whole burst is available again. */
  #restedAt = Number.NEGATIVE_INFINITY;
  #opensAt = NEVER;

  constructor(maxPerSecond: number = DEFAULT_PER_SECOND) {
    this.#spacing = 1000 / maxPerSecond;
  }

  /** Counts a handshake if one is allowed now. Otherwise `nextDeadline` tells when it will be. */
  admit(now: number): boolean {
    const earliest = this.#restedAt - (BURST - 1) * this.#spacing;
    this.#opensAt = now < earliest ? earliest : NEVER;
    if (now < earliest) return false;
    this.#restedAt = Math.max(this.#restedAt, now) + this.#spacing;
    return true;
  }

  stopWaiting(): void {
    this.#opensAt = NEVER;
  }

  nextDeadline(): number {
    return this.#opensAt;
  }
}
