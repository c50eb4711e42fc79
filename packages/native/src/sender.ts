import type { Addon, Handle } from './addon.ts';
import type { RouteLike, RouteTable } from './routes.ts';
import { memoryOf, PATH_WORDS, RUN_WORDS, RunField } from './runs.ts';

/** What may wait in the process while the kernel's buffer is full. Further datagrams are dropped. */
const MAX_WAITING_BYTES = 1024 * 1024;
/** What a waiting run counts for beyond its bytes. */
const RUN_OVERHEAD = 256;

/** Datagrams that lie back to back in a slab. */
export interface DatagramBatch {
  readonly slab: Uint8Array;
  readonly count: number;
  readonly lengths: ArrayLike<number>;
  readonly routes: readonly RouteLike[];
}

interface WaitingRun {
  readonly words: Int32Array;
  readonly bytes: Uint8Array;
}

/** Joins datagrams into runs for the addon, and keeps in order those that the kernel cannot take. */
export class Sender {
  readonly #addon: Addon;
  readonly #socket: Handle;
  readonly #table: RouteTable;
  readonly #runs: Int32Array;
  readonly #waiting: WaitingRun[] = [];
  #waitingBytes = 0;

  constructor(addon: Addon, socket: Handle, table: RouteTable) {
    this.#addon = addon;
    this.#socket = socket;
    this.#table = table;
    this.#runs = memoryOf(addon).runsOut;
  }

  get isBackedUp(): boolean {
    return this.#waiting.length > 0;
  }

  /** Passes over datagrams whose routes are another socket's. */
  send({ slab, count, lengths, routes }: DatagramBatch): void {
    const runs = this.#runs;
    let end = 0;
    for (let index = 0, offset = 0; index < count; ) {
      const route = routes[index];
      const start = offset;
      const segmentSize = lengths[index];
      // A shorter datagram may end a run, but not continue it.
      do offset += lengths[index++];
      while (
        index < count &&
        routes[index] === route &&
        lengths[index - 1] === segmentSize &&
        lengths[index] <= segmentSize
      );
      const path = this.#table.own(route)?.path;
      if (!path) continue;

      if (end === runs.length) {
        this.#submit(slab, end);
        end = 0;
      }
      runs[end + RunField.offset] = start;
      runs[end + RunField.length] = offset - start;
      runs[end + RunField.segmentSize] = segmentSize;
      for (let word = 0; word < PATH_WORDS; word++) {
        runs[end + RunField.path + word] = path[word];
      }
      end += RUN_WORDS;
    }
    if (end > 0) this.#submit(slab, end);
  }

  /** The kernel has room again. */
  resume(): void {
    while (this.isBackedUp) {
      const { words, bytes } = this.#waiting[0];
      this.#runs.set(words);
      const done = this.#addon.send(this.#socket, bytes, 1);
      words[RunField.offset] += done;
      words[RunField.length] -= done;
      if (words[RunField.length] > 0) return;
      this.#waiting.shift();
      this.#waitingBytes -= bytes.length + RUN_OVERHEAD;
    }
  }

  #submit(slab: Uint8Array, end: number): void {
    let done = this.isBackedUp ? 0 : this.#addon.send(this.#socket, slab, end / RUN_WORDS);
    for (let run = 0; run < end; run += RUN_WORDS) {
      const length = this.#runs[run + RunField.length];
      if (done < length) this.#hold(slab, run, Math.max(done, 0));
      done -= length;
    }
  }

  #hold(slab: Uint8Array, run: number, done: number): void {
    if (this.#waitingBytes >= MAX_WAITING_BYTES) return;
    const words = this.#runs.slice(run, run + RUN_WORDS);
    const offset = words[RunField.offset];
    const bytes = new Uint8Array(slab.subarray(offset + done, offset + words[RunField.length]));
    words[RunField.offset] = 0;
    words[RunField.length] = bytes.length;
    this.#waiting.push({ words, bytes });
    this.#waitingBytes += bytes.length + RUN_OVERHEAD;
  }
}
