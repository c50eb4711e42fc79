import { randomFillSync } from 'node:crypto';

/** A call to OpenSSL costs about the same for a few bytes as for this many. */
const POOL_SIZE = 2048;

const pool = new Uint8Array(POOL_SIZE);
let used = POOL_SIZE;

/** Bytes that have been handed out are wiped from the pool, so it never holds a secret in use. */
export function randomBytes(length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  if (bytes.length > POOL_SIZE) return randomFillSync(bytes);
  if (used + bytes.length > POOL_SIZE) {
    randomFillSync(pool);
    used = 0;
  }
  for (let index = 0; index < bytes.length; index++) {
    bytes[index] = pool[used];
    pool[used++] = 0;
  }
  return bytes;
}
