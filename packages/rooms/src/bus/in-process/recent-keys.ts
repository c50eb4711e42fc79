import { MAX_PUBLISHES_IN_FLIGHT } from '@sealane/envelope';
import { DUPLICATE_WINDOW, type Position } from '../bus.ts';
import { Chain, type Link } from '../chain.ts';

export const MAX_KEYS = 200_000;

/** `trim` is called more often than this, so a longer pause means that the process was frozen. */
const MAX_PAUSE = 10_000;

interface Entry {
  readonly key: string;
  readonly sender: string;
  readonly time: number;
  /** Its place among the answered keys, once it is one of them. */
  answered?: Link<Link<Entry>>;
}

/**
 * The positions that recent keys were given, for duplicate detection. When it is full, those go
 * first whose senders must have had their answer, so busy senders cost one that is away nothing.
 */
export class RecentKeys {
  readonly #positions = new Map<string, Position>();
  readonly #byAge = new Chain<Entry>();
  readonly #answered = new Chain<Link<Entry>>();
  /** Each sender's last keys, which it may yet retry. */
  readonly #latest = new Map<string, Link<Entry>[]>();
  #lastLook = performance.now();
  #timeFrozen = 0;

  find(key: string): Position | undefined {
    this.trim();
    return this.#positions.get(key);
  }

  add(key: string, sender: string, position: Position): void {
    this.#positions.set(key, position);
    const link = this.#byAge.append({ key, sender, time: this.#now() });
    const latest = this.#latest.get(sender);
    if (!latest) {
      this.#latest.set(sender, [link]);
    } else if (latest.push(link) > MAX_PUBLISHES_IN_FLIGHT) {
      const earlier = latest.shift() as Link<Entry>;
      earlier.value.answered = this.#answered.append(earlier);
    }
  }

  trim(): void {
    const horizon = this.#now() - DUPLICATE_WINDOW;
    for (let link = this.#byAge.oldest; link; link = this.#byAge.oldest) {
      if (link.value.time <= horizon) this.#forget(link);
      else if (this.#byAge.size > MAX_KEYS) this.#forget(this.#answered.oldest?.value ?? link);
      else return;
    }
  }

  /** Keys do not age while the process is frozen, since their retries wait in its sockets. */
  #now(): number {
    const now = performance.now();
    this.#timeFrozen += Math.max(0, now - this.#lastLook - MAX_PAUSE);
    this.#lastLook = now;
    return now - this.#timeFrozen;
  }

  #forget(link: Link<Entry>): void {
    const { key, sender, answered } = link.value;
    this.#positions.delete(key);
    this.#byAge.remove(link);
    if (answered) {
      this.#answered.remove(answered);
      return;
    }
    const latest = this.#latest.get(sender);
    latest?.shift();
    if (latest?.length === 0) this.#latest.delete(sender);
  }
}
