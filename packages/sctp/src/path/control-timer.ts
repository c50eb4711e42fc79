import { NEVER } from '@sealane/wire';
import { Timer } from '../timer.ts';
import type { Path } from './path.ts';

/** Times a control chunk, and remembers which path is to blame if no answer comes. */
export class ControlTimer {
  readonly #timer = new Timer();
  #path: Path | undefined;

  get deadline(): number {
    return this.#timer.deadline;
  }

  /** It runs for the path's retransmission timeout, or for `limit` if that is shorter. */
  start(path: Path, now: number, limit = NEVER): void {
    this.#path = path;
    this.#timer.start(now, Math.min(path.roundTrip.timeout, limit));
  }

  stop(): void {
    this.#timer.stop();
  }

  /** If it has run out, it stops and returns the path. */
  expire(now: number): Path | undefined {
    return this.#timer.expire(now) ? this.#path : undefined;
  }
}
