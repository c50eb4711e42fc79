import { NEVER } from '@sealane/wire';

/** A deadline that has always passed, so that `handleTimeout` follows at once. */
export const AT_ONCE = 0;

/**
 * A timer that can be started where the time is not known, as in a read. It is then due at once,
 * and learns the time from the `expire` that follows.
 */
export class Countdown {
  deadline = NEVER;
  readonly #duration: number;

  constructor(duration: number) {
    this.#duration = duration;
  }

  get isRunning(): boolean {
    return this.deadline !== NEVER;
  }

  /** Also starts a running one afresh. */
  start(): void {
    this.deadline = AT_ONCE;
  }

  stop(): void {
    this.deadline = NEVER;
  }

  /** Returns whether the time is up, in which case it stops. */
  expire(now: number): boolean {
    if (this.deadline === AT_ONCE) this.deadline = now + this.#duration;
    if (this.deadline > now) return false;
    this.stop();
    return true;
  }
}
