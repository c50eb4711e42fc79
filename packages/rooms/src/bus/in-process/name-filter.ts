import { createHash } from 'node:crypto';

const BITS = 2 ** 24;
const BITS_PER_NAME = 4;

/**
 * A Bloom filter: a set of any number of names in 2 MiB. It never misses a name that was added.
 * After a million names, it mistakes about one other name in 500 for one of them.
 */
export class NameFilter {
  #bytes: Uint8Array | undefined;

  add(name: string): void {
    this.#bytes ??= new Uint8Array(BITS / 8);
    for (const bit of bitsOf(name)) this.#bytes[bit >> 3] |= 1 << (bit & 7);
  }

  mayHave(name: string): boolean {
    const bytes = this.#bytes;
    return bytes !== undefined && bitsOf(name).every((bit) => bytes[bit >> 3] & (1 << (bit & 7)));
  }
}

function bitsOf(name: string): number[] {
  const hash = createHash('sha256').update(name, 'utf16le').digest();
  return Array.from({ length: BITS_PER_NAME }, (_, index) => hash.readUInt32BE(4 * index) % BITS);
}
