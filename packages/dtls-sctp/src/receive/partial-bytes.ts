import { EMPTY_BYTES } from '@sealane/wire';

/** A record or a message of which only the start has come. */
export class PartialBytes {
  length = 0;
  #room = EMPTY_BYTES;

  get heldBytes(): number {
    return this.#room.length;
  }

  /** Makes room for `expected` bytes at once, or, with 0, for no more than twice what has come. */
  append(bytes: Uint8Array, expected: number): void {
    const needed = this.length + bytes.length;
    if (needed > this.#room.length) {
      const room = new Uint8Array(expected >= needed ? expected : 2 * needed);
      if (this.length > 0) room.set(this.#room.subarray(0, this.length));
      this.#room = room;
    }
    this.#room.set(bytes, this.length);
    this.length = needed;
  }

  take(): Uint8Array {
    const room = this.#room;
    const bytes = this.length === room.length ? room : room.subarray(0, this.length);
    this.#room = EMPTY_BYTES;
    this.length = 0;
    return bytes;
  }
}
