import { closeSync, openSync, readSync } from 'node:fs';

/** Turns that together take less than this are counted as one. */
const INTERVAL = 5;

/**
 * Starts to watch the event loop, and gives a function that stops and tells the longest turn, in
 * milliseconds of the main thread's CPU time. Unlike the clock, that leaves out other processes.
 */
export function watchTurns() {
  const file = openSync(`/proc/self/task/${process.pid}/schedstat`);
  const buffer = Buffer.alloc(64);
  const cpuTime = () => {
    const length = readSync(file, buffer, 0, buffer.length, 0);
    return Number.parseInt(buffer.toString('latin1', 0, length), 10) / 1e6;
  };
  let [latest, longest] = [cpuTime(), 0];
  const look = () => {
    const now = cpuTime();
    longest = Math.max(longest, now - latest);
    latest = now;
  };
  const timer = setInterval(look, INTERVAL);
  return () => {
    look();
    clearInterval(timer);
    closeSync(file);
    return longest;
  };
}
