import { NEVER } from '@sealane/wire';

export class Timer {
  #deadline = NEVER;

  get deadline(): number {
    return this.#deadline;
  }

  get running(): boolean {
    return this.#deadline !== NEVER;
  }

  start(now: number, duration: number): void {
    this.#deadline = now + duration;
  }

  stop(): void {
    this.#deadline = NEVER;
  }

  /** Whether it has run out, in which case it stops. */
  expire(now: number): boolean {
    if (this.#deadline > now) return false;
    this.stop();
    return true;
  }
}
