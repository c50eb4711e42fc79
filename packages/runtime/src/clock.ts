import { performance } from 'node:perf_hooks';

/** `setTimeout` fires at once for anything longer. */
export const MAX_TIMER_DELAY = 2 ** 31 - 1;

let latestReading = 0;

/** The monotonic clock of every machine, in milliseconds. */
export function currentTime(): number {
  latestReading = performance.now();
  return latestReading;
}

/** `send` uses the time only to start a lifetime, and reading the clock is dear for each message. */
export function timeOfSending(lifetime: number | undefined): number {
  return lifetime === undefined ? latestReading : currentTime();
}

export function timeOfDate(date: Date): number {
  return currentTime() + (date.getTime() - Date.now());
}
