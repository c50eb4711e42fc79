import {
  type Closer,
  type Demand,
  type Pool,
  type ReceiveWindow,
  Unread,
} from './receive-window.ts';

/** One inbox's part of the peer's receive window, which it can give up as a whole. */
export class WindowShare implements Closer {
  readonly window: ReceiveWindow;
  readonly #unread = new Unread();
  #state: 'open' | 'ended' | 'closing' | 'given-up' = 'open';

  constructor(window: ReceiveWindow) {
    this.window = window;
  }

  /** Whether what arrives can be kept. */
  get hasRoom(): boolean {
    return this.#state !== 'given-up' && !this.window.hasOverflowed;
  }

  countUnread(pool: Pool, change: number): void {
    if (this.#state === 'given-up') return;
    this.#unread.add(pool, change);
    this.window.countUnread(pool, change);
  }

  /** Reports a change in what a reader waits for, and returns the new demand. */
  demand(from: Demand | undefined, to: Demand | undefined): Demand | undefined {
    this.window.changeDemand(from, to);
    this.window.settle();
    return to;
  }

  /**
   * The application has closed its side, and may never read again. Once nothing more can arrive,
   * what is unread stops holding the window. The peer's close alone must not have that effect, or
   * it could fill our memory by closing one channel after another.
   */
  close(): void {
    if (this.#state === 'ended') this.#giveUp();
    if (this.#state === 'open') {
      this.#state = 'closing';
      this.window.addCloser(this);
    }
    this.window.settle();
  }

  /** Nothing more will arrive. */
  end(): void {
    if (this.#state === 'closing') this.#giveUp();
    if (this.#state === 'open') this.#state = 'ended';
  }

  overflow(): void {
    this.#giveUp();
  }

  #giveUp(): void {
    for (const pool of ['whole', 'unfinished', 'streaming'] as const) {
      this.countUnread(pool, -this.#unread[pool]);
    }
    this.#state = 'given-up';
    this.window.removeCloser(this);
  }
}
