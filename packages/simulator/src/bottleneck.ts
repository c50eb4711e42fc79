/** A link of limited rate behind a drop-tail queue. */
export class Bottleneck {
  #freeAt = 0;

  /** How long until the packet has crossed, or undefined if the queue has no room for it. */
  admit(size: number, now: number, rate: number, queue: number): number | undefined {
    const wait = Math.max(this.#freeAt - now, 0);
    if (wait > 0 && wait * rate + size > queue) return undefined;
    const delay = wait + size / rate;
    this.#freeAt = now + delay;
    return delay;
  }
}
