import { invalidArgument } from '@sealane/wire';

/** A chunk takes at least this much of the window, so that the window bounds their number too. */
export const MIN_WINDOW_COST = 128;

/**
 * A peer counts bytes alone, so an honest burst of tiny chunks overshoots the window. We take this
 * many windows' worth of cost more, counted at the first size: growth is only what its budget gave.
 */
const OVERDRAFT = 3;

export function windowCost(payloadLength: number): number {
  return Math.max(payloadLength, MIN_WINDOW_COST);
}

/** Where a new chunk stands: above all that have arrived, in a gap, or in the first gap's start. */
export type Placement = 'beyond' | 'in-gap' | 'unblocking';

/** The receive window (RFC 9260 §6.2). Data takes from it until the application releases it. */
export class ReceiveWindow {
  #capacity: number;
  readonly #initialCapacity: number;
  /** Against the silly window syndrome, less than this is advertised as nothing. */
  readonly #step: number;
  #held = 0;
  /** The part of `#held` that has gone out in events. */
  #lent = 0;
  #consumed = 0;
  /** Bytes that we have invited and that have not come. Only `resize` withdraws any. */
  #promised: number;
  /** The window as the peer will work it out. */
  #peerView: number;

  constructor(capacity: number, maxPacketSize: number) {
    this.#capacity = capacity;
    this.#initialCapacity = capacity;
    this.#step = Math.min(maxPacketSize, capacity / 2);
    this.#promised = capacity;
    this.#peerView = capacity;
  }

  get capacity(): number {
    return this.#capacity;
  }

  get held(): number {
    return this.#held;
  }

  /** All that the application has ever released. */
  get consumed(): number {
    return this.#consumed;
  }

  /** The application does not keep up: much of the window is data that waits for it. */
  get isBacklogged(): boolean {
    return this.#lent > this.#capacity / 2;
  }

  get free(): number {
    return Math.max(Math.floor(this.#capacity - this.#held), 0);
  }

  /** So little is left that the sender may stop before an unfinished message is whole. */
  get isShort(): boolean {
    return this.free < Math.max(this.#capacity / 4, 2 * this.#step);
  }

  /** Whether it has opened enough to be worth a SACK of its own. */
  get updateDue(): boolean {
    return this.free - this.#peerView >= Math.max(this.#step, this.#peerView);
  }

  /** We never renege, so a chunk that fills a gap must find room even in a closed window. */
  admits(placement: Placement): boolean {
    const excess = this.#held - this.#capacity;
    if (placement === 'unblocking') return excess < (OVERDRAFT + 1) * this.#initialCapacity;
    if (excess >= OVERDRAFT * this.#initialCapacity) return false;
    return placement === 'in-gap' || excess < 0 || this.#promised > 0;
  }

  hold(payloadLength: number): void {
    const cost = windowCost(payloadLength);
    this.#held += cost;
    this.#promised -= payloadLength;
    this.#peerView = Math.max(this.#peerView - cost, 0);
  }

  /** Held data was thrown away. */
  drop(cost: number): void {
    this.#held -= cost;
  }

  /** Held data went to the application. */
  lend(cost: number): void {
    this.#lent += cost;
  }

  release(cost: number): void {
    if (!(cost >= 0 && cost <= this.#lent)) {
      throw invalidArgument(`cannot release ${cost}: delivered data holds only ${this.#lent}`);
    }
    this.#lent -= cost;
    this.#consumed += cost;
    this.#held -= cost;
  }

  /** A window that shrinks takes back what it no longer has room for, and says so at once. */
  resize(change: number): void {
    this.#capacity += change;
    if (change >= 0) return;
    this.#promised = Math.min(this.#promised, this.free);
    this.#peerView = 0;
  }

  /** The figure for a SACK that is being sent. */
  advertise(): number {
    this.#peerView = this.free < this.#step ? 0 : this.free;
    this.#promised = Math.max(this.#promised, this.#peerView);
    return this.#peerView;
  }

  /** The association begins anew: only delivered data is still held, and the peer knows of none. */
  restart(): void {
    this.#held = this.#lent;
    this.#promised = this.free;
    this.#peerView = this.#capacity;
  }
}
