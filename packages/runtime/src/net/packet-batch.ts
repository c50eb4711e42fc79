import type { Route } from '@sealane/wire';

const MAX_PACKETS = 64;
/** Room for one more packet, of any size that UDP can carry. */
const RESERVE = 64 * 1024;
const SLAB_SIZE = 96 * 1024 + RESERVE;

/** Packets written back to back into a slab that is used again and again. */
export class PacketBatch {
  readonly lengths = new Uint16Array(MAX_PACKETS);
  readonly routes: Route[] = [];
  #slab = new Uint8Array(SLAB_SIZE);
  #isSlabRetained = false;
  #count = 0;
  #end = 0;

  get slab(): Uint8Array {
    return this.#slab;
  }

  get count(): number {
    return this.#count;
  }

  /** Where the next packet is written. */
  get end(): number {
    return this.#end;
  }

  get isFull(): boolean {
    return this.#count === MAX_PACKETS || this.#end > SLAB_SIZE - RESERVE;
  }

  /** Takes in the packet that was just written at `end`. */
  add(length: number, route: Route): void {
    this.lengths[this.#count] = length;
    this.routes[this.#count++] = route;
    this.#end += length;
  }

  clear(): void {
    this.#count = 0;
    this.#end = 0;
  }

  /** For a socket that goes on reading the slab after `send` has returned. */
  retainSlab(): void {
    this.#isSlabRetained = true;
  }

  /** Ends a `send`. A slab that was retained is left to its socket. */
  releaseSlab(): void {
    if (this.#isSlabRetained) this.#slab = new Uint8Array(SLAB_SIZE);
    this.#isSlabRetained = false;
  }
}
