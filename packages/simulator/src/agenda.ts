import { NEVER } from '@sealane/wire';

interface Entry {
  readonly time: number;
  readonly action: () => void;
}

/** Actions in order of time; those of equal time run in the order they were added. */
export class Agenda {
  #entries: Entry[] = [];
  #next = 0;

  get nextTime(): number {
    return this.#entries[this.#next]?.time ?? NEVER;
  }

  add(time: number, action: () => void): void {
    // Most entries belong at or near the end, so the search starts there.
    let index = this.#entries.length;
    while (index > this.#next && this.#entries[index - 1].time > time) index--;
    this.#entries.splice(index, 0, { time, action });
  }

  runNext(): void {
    const { action } = this.#entries[this.#next++];
    if (this.#next * 2 >= this.#entries.length) {
      this.#entries = this.#entries.slice(this.#next);
      this.#next = 0;
    }
    action();
  }
}
