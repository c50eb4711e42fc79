/** Lets only so many tasks run at once, so that on a busy machine they slow down and do not pile up. */
export class Turnstile {
  #free;
  #waiting = [];

  constructor(width) {
    this.#free = width;
  }

  async pass(task) {
    if (this.#free > 0) this.#free--;
    else await new Promise((resolve) => this.#waiting.push(resolve));
    try {
      return await task();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}
