import { Timer } from '../timer.ts';
import type { Path } from './path.ts';

/** Times a control chunk, and remembers which path is to blame if no answer comes. */
export class ControlTimer {
  readonly #timer = new Timer();
  #path: Path | undefined;

  get deadline(): number {
    return this.#timer.deadline;
  }

  start(path: Path, now: number): void {
    this.#path = path;
    this.#timer.start(now, path.roundTrip.timeout);
  }

  stop(): void {
    this.#timer.stop();
  }

  /** If it has run out, it stops and returns the path. */
  expire(now: number): Path | undefined {
    return this.#timer.expire(now) ? this.#path : undefined;
  }
}
