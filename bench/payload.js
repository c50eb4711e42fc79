import { createCipheriv } from 'node:crypto';

/** A prime, so that no counter which wraps at a power of two can hide a fault. */
export const PERIOD = 65_521;

/**
 * Message n is the slice of one fixed key stream that starts at n. Making one costs no copy, and
 * one comparison checks its length, its content and its place in the order.
 */
export class Payload {
  constructor(size) {
    const zeros = Buffer.alloc(16);
    this.size = size;
    this.pool = createCipheriv('aes-128-ctr', zeros, zeros).update(Buffer.alloc(PERIOD + size));
  }

  message(number) {
    const start = number % PERIOD;
    return this.pool.subarray(start, start + this.size);
  }

  check(message, number) {
    if (Buffer.compare(message, this.message(number)) === 0) return;
    throw new Error(`message ${number} is damaged or out of order (${message.length} bytes)`);
  }
}
