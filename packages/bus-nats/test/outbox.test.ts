import { DUPLICATE_WINDOW } from '@sealane/rooms';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { busUnavailable } from '../../rooms/src/bus/errors.ts';
import { numbers } from '../../rooms/test/bus/support.ts';
import { MAX_WAITING_BYTES, Outbox } from '../src/messages/outbox.ts';

const works = async () => 'stored';
const fails = () => Promise.reject(busUnavailable('a refusal'));
const outcome = (result: Promise<unknown>) => result.catch((error) => error.code);

test('however the store fails and the sender retries, nothing overtakes', async () => {
  const failures = fc.array(fc.boolean(), { maxLength: 30 });
  const picks = fc.array(fc.nat(), { maxLength: 60 });
  const property = fc.asyncProperty(failures, picks, async ([...failing], [...picking]) => {
    const outbox = new Outbox();
    const stored: string[] = [];
    const unsent = numbers(12);
    const failed: string[] = [];
    while (stored.length < 12) {
      const pick = picking.pop() ?? 0;
      const retry = pick % 2 === 0 && failed.length > 0;
      failed.sort((a, b) => Number(a) - Number(b));
      const key = retry ? failed.splice((pick >> 1) % failed.length, 1)[0] : unsent.shift();
      if (key !== undefined) {
        const store = async () => (failing.pop() ? fails() : stored.push(key));
        outbox.send('ann', key, 1, store).catch(() => failed.push(key));
      }
      if (pick % 3 === 0) await new Promise(setImmediate);
    }
    expect(stored).toEqual(numbers(12));
  });
  await fc.assert(property, { seed: 3, numRuns: 300 });
});

test('a failure holds up its own sender only, and only if it had a key', async () => {
  const outbox = new Outbox();
  await outcome(outbox.send('ann', 'key', 1, fails));
  await outcome(outbox.send('bob', undefined, 1, fails));
  expect(await outcome(outbox.send('ann', undefined, 1, works))).toBe('ERR_BUS_UNAVAILABLE');
  expect(await outcome(outbox.send('bob', undefined, 1, works))).toBe('stored');
});

test('a message that is never retried stops holding up its sender', async (context) => {
  vi.useFakeTimers();
  context.onTestFinished(() => void vi.useRealTimers());
  const outbox = new Outbox();
  await outcome(outbox.send('ann', 'first', 1, fails));
  vi.advanceTimersByTime(DUPLICATE_WINDOW);
  outbox.forgetOldDebts();
  expect(await outbox.send('ann', 'second', 1, works)).toBe('stored');
});

test('what waits is bounded, and a refused message keeps its place', async () => {
  const outbox = new Outbox();
  const waiting = outbox.send('ann', 'first', MAX_WAITING_BYTES, works);
  expect(await outcome(outbox.send('ann', 'second', 1, works))).toBe('ERR_BUS_BUSY');
  await waiting;
  expect(await outcome(outbox.send('ann', 'third', 1, works))).toBe('ERR_BUS_UNAVAILABLE');
  const retries = ['second', 'third', 'fourth'].map((key) => outbox.send('ann', key, 1, works));
  expect(await Promise.all(retries)).toEqual(['stored', 'stored', 'stored']);
});
