import { getHeapStatistics } from 'node:v8';
import type { Target } from './target.ts';

/** In milliseconds of CPU. An input that never ends is left to libFuzzer's alarm. */
const MAX_TIME = 3000;
/** Garbage included, so it is loose. */
const MAX_GROWTH = 128 * 1024 * 1024;

export function cpuTime(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

function memoryInUse(): number {
  const { used_heap_size: heap, external_memory: buffers } = getHeapStatistics();
  return heap + buffers;
}

/** What survives a full collection. */
export function liveMemory(): number {
  gc?.();
  return memoryInUse();
}

/** Runs inputs, and throws for one that takes too much time or memory. */
export class Meter {
  longestTime = 0;
  mostKept = 0;
  #mostGrowth = 0;
  readonly #target: Target;
  readonly #held: unknown[] = [];

  constructor(target: Target) {
    this.#target = target;
  }

  /** Returns whether memory grew more than under any input before. */
  async run(input: Uint8Array): Promise<boolean> {
    const [timeBefore, memoryBefore] = [cpuTime(), memoryInUse()];
    await this.#target.run(new Uint8Array(input));
    const [time, growth] = [cpuTime() - timeBefore, memoryInUse() - memoryBefore];
    this.longestTime = Math.max(this.longestTime, time);
    if (time > MAX_TIME) throw new Error(`one input took ${Math.round(time)} ms of CPU`);
    if (growth > MAX_GROWTH) throw new Error(`one input allocated ${growth} bytes`);
    const isRecord = growth > this.#mostGrowth;
    if (isRecord) this.#mostGrowth = growth;
    return isRecord;
  }

  /** Runs the input again, and measures exactly what stays alive. Too slow for every input. */
  async weigh(input: Uint8Array): Promise<void> {
    const before = liveMemory();
    this.#held.push(await this.#target.run(new Uint8Array(input)));
    const kept = liveMemory() - before;
    this.#held.pop();
    this.mostKept = Math.max(this.mostKept, kept);
    if (kept > this.#target.memoryLimit) throw new Error(`one input left ${kept} bytes in use`);
  }
}
