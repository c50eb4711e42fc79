import { expect } from 'vitest';

/** `expect.poll`, with patience enough for a busy machine. */
export function eventually<Value>(read: () => Value) {
  return expect.poll(read, { timeout: 20_000, interval: 10 });
}
