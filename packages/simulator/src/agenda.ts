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
    let index = this.#next;
    for (let end = this.#entries.length; index < end; ) {
      const middle = (index + end) >> 1;
      if (this.#entries[middle].time > time) end = middle;
      else index = middle + 1;
    }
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
