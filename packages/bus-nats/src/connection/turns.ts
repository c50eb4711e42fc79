import { Chain } from '@sealane/rooms';

/** Lets only so many tasks run at once, in the order that they came. */
export class Turns {
  readonly #waiting = new Chain<() => void>();
  #free: number;

  constructor(atOnce: number) {
    this.#free = atOnce;
  }

  async take<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((wake) => this.#waiting.append(wake));
    try {
      return await task();
    } finally {
      this.#pass();
    }
  }

  #pass(): void {
    const next = this.#waiting.oldest;
    if (next) {
      this.#waiting.remove(next);
      next.value();
    } else {
      this.#free++;
    }
  }
}
