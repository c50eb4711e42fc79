import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { SERVER } from '../../session/test/rig.ts';
import { capturedOffer } from './captures.ts';
import { createEndpoint } from './stack.ts';

const OFFER = capturedOffer('chromium156');

function heapUsed() {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  return process.memoryUsage().heapUsed;
}

test("a session does not keep its offer's text", () => {
  const endpoint = createEndpoint('server');
  const offer = `${OFFER}\r\na=padding:${'€'.repeat(60_000)}`;
  const before = heapUsed();
  const sessions = Array.from({ length: 100 }, () => endpoint.answer(offer, [SERVER], 0).session);
  expect((heapUsed() - before) / sessions.length).toBeLessThan(40_000);
});

test('an offer with hundreds of fingerprints is refused', () => {
  const offer = OFFER.replace(/a=fingerprint:.*/, (line) => `${line}\r\n`.repeat(500));
  expect(() => createEndpoint('server').answer(offer, [SERVER], 0)).toThrow(/more than 16/);
});
