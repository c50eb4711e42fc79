import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';

/** Keeps the shortest input for each fault. Two faults are one if they are thrown alike. */
export class Findings {
  readonly #folder: string;
  readonly #shortest = new Map<string, number>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  get count(): number {
    return this.#shortest.size;
  }

  add(error: unknown, input: Uint8Array): void {
    const [message, ...frames] = String((error as Error)?.stack ?? error).split(/\n\s+at /);
    const likeness = message.split('\n')[0].replace(/\d+/g, '') + frames.slice(0, 3).join();
    const path = join(this.#folder, createHash('sha1').update(likeness).digest('hex').slice(0, 12));
    const shortest = this.#shortest.get(path);
    if (shortest === undefined) console.error(`${path}\n${inspect(error)}\n`);
    else if (shortest <= input.length) return;
    this.#shortest.set(path, input.length);
    writeFileSync(path, input);
  }
}
