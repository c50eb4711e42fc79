import { expect, test } from 'vitest';
import { Reassembler } from '../../src/handshake/flights/reassembler.ts';

test('fragments take memory by what they hold, and not by what they claim', () => {
  const before = process.memoryUsage().arrayBuffers;
  const reassemblers = Array.from({ length: 500 }, () => new Reassembler());
  const fragment = {
    type: 1,
    messageLength: 65_536,
    messageSeq: 0,
    offset: 65_535,
    bytes: Uint8Array.of(1),
  };
  for (const reassembler of reassemblers) expect(reassembler.add(fragment, 0)).toBe(true);
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(reassemblers.length * 1024);
});
