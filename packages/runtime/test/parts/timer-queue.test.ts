import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { TimerQueue } from '../../src/driver/timer-queue.ts';

vi.mock('../../src/clock.ts', async (original) => ({
  ...(await original()),
  currentTime: () => Date.now(),
}));
beforeEach(() => vi.useFakeTimers({ now: 0 }));
afterEach(() => vi.useRealTimers());

function createAlarm() {
  const rings: number[] = [];
  return { alarmTime: Infinity, heapIndex: -1, rings, ring: (now: number) => rings.push(now) };
}

test('each alarm rings once, at the earliest time set since it was last cancelled', () => {
  const step = fc.tuple(fc.nat(29), fc.option(fc.integer({ min: 1, max: 500 }), { freq: 4 }));
  const property = fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
    vi.setSystemTime(0);
    const queue = new TimerQueue();
    const alarms = Array.from({ length: 30 }, createAlarm);
    const expected: number[][] = alarms.map(() => []);
    for (const [index, time] of steps) {
      if (time === null) queue.cancel(alarms[index]);
      else queue.set(alarms[index], time);
      expected[index] = time === null ? [] : [Math.min(time, ...expected[index])];
    }
    expect(vi.getTimerCount()).toBeLessThanOrEqual(1);
    vi.runAllTimers();
    expect(alarms.map(({ rings }) => rings)).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('an empty queue holds no timer, so the process can exit', () => {
  const queue = new TimerQueue();
  const alarm = createAlarm();
  queue.set(alarm, 1000);
  expect(vi.getTimerCount()).toBe(1);
  queue.cancel(alarm);
  expect(vi.getTimerCount()).toBe(0);
});

test('a time beyond the range of setTimeout does not ring early', () => {
  const alarm = createAlarm();
  new TimerQueue().set(alarm, 2 ** 32);
  vi.runAllTimers();
  expect(alarm.rings).toEqual([2 ** 32]);
});
