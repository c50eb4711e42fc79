import { performance } from 'node:perf_hooks';

/** `setTimeout` fires at once for anything longer. */
export const MAX_TIMER_DELAY = 2 ** 31 - 1;

/** The monotonic clock of every machine, in milliseconds. */
export function currentTime(): number {
  return performance.now();
}

export function timeOfDate(date: Date): number {
  return currentTime() + (date.getTime() - Date.now());
}
