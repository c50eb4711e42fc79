// Memory for bytes that wait for an acknowledgement. V8 answers a stream of new ArrayBuffers with
// full collections, which cost a sender more than its cipher does, so large ones are used again.

const SLAB_SIZE = 8 * 1024;
/** Shorter runs are carved from a shared slab, and left to the collector. */
const MIN_RECYCLED_LENGTH = 2048;
const MAX_RECYCLED_LENGTH = 4 * 1024 * 1024;
/** A block is a power of two and this much, so that a full DTLS record does not need twice that. */
const SLACK = 128;
const MAX_SPARE_BYTES = 8 * 1024 * 1024;

const spareBlocks: ArrayBufferLike[][] = Array.from({ length: 32 }, () => []);
let spareBytes = 0;
let slab = new ArrayBuffer(0);
let slabUsed = 0;

/** The bytes hold whatever they held before: write all of them, and show nobody their `buffer`. */
export function takeBytes(length: number): Uint8Array {
  if (length > MAX_RECYCLED_LENGTH) return new Uint8Array(length);
  if (length < MIN_RECYCLED_LENGTH) return carve(length);
  const power = powerFor(length);
  const block = spareBlocks[power].pop();
  if (block) spareBytes -= block.byteLength;
  return new Uint8Array(block ?? new ArrayBuffer(2 ** power + SLACK), 0, length);
}

export function isRecyclable(bytes: Uint8Array): boolean {
  return bytes.length >= MIN_RECYCLED_LENGTH && bytes.length <= MAX_RECYCLED_LENGTH;
}

/** Takes back, at most once, what `takeBytes` gave. Nothing may read or write it afterwards. */
export function recycleBytes(bytes: Uint8Array): void {
  if (!isRecyclable(bytes) || spareBytes >= MAX_SPARE_BYTES) return;
  const block = bytes.buffer;
  spareBlocks[powerFor(bytes.length)].push(block);
  spareBytes += block.byteLength;
}

function powerFor(length: number): number {
  return 32 - Math.clz32(length - SLACK - 1);
}

function carve(length: number): Uint8Array {
  if (slabUsed + length > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_SIZE);
    slabUsed = 0;
  }
  slabUsed += length;
  return new Uint8Array(slab, slabUsed - length, length);
}
