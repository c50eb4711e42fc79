// Every input is a script: a setup, then steps, with a mark before each step. A step's first byte
// chooses an action, and the rest are its arguments. engine/mutator.c knows the mark too.
import { SealaneError } from '@sealane/wire';

const MARK = Buffer.of(0xf5, 0x7e, 0x9b);
const MAX_STEPS = 200;

/** Reads values from bytes that may be anything. Past their end, it reads zeros. */
export class Choices {
  readonly #bytes: Uint8Array;
  #offset = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get isSpent(): boolean {
    return this.#offset >= this.#bytes.length;
  }

  byte(): number {
    return this.#bytes[this.#offset++] ?? 0;
  }

  flag(): boolean {
    return this.byte() % 2 === 1;
  }

  below(limit: number): number {
    return this.byte() % limit;
  }

  uint16(): number {
    return this.byte() * 256 + this.byte();
  }

  pick<const Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)];
  }

  /** Mostly near zero, and sometimes at the edge of a serial number's range. */
  distance(): number {
    const byte = this.byte();
    if (byte >= 240) return [255, 2 ** 15, 2 ** 16, 2 ** 31][byte % 4] + ((byte >> 2) % 4) - 2;
    return byte % 12 < 8 ? byte % 12 : (byte % 12) - 12;
  }

  list<Item>(maxLength: number, read: () => Item): Item[] {
    return Array.from({ length: this.below(maxLength + 1) }, read);
  }

  /** These bytes, and then the rest. */
  prefixed(...bytes: number[]): Choices {
    return new Choices(Buffer.concat([Buffer.from(bytes), this.rest()]));
  }

  /** A copy. */
  rest(): Uint8Array {
    const rest = new Uint8Array(this.#bytes.subarray(this.#offset));
    this.#offset = this.#bytes.length;
    return rest;
  }
}

export type Actions<Subject> = Record<string, (subject: Subject, choices: Choices) => unknown>;
export type Step<Name> = readonly [action: Name, ...parts: (number | Uint8Array | string)[]];

export function readScript(input: Uint8Array): { setup: Choices; steps: Choices[] } {
  const bytes = Buffer.from(input.buffer, input.byteOffset, input.length);
  const parts: Choices[] = [];
  for (let start = 0; start <= bytes.length && parts.length <= MAX_STEPS; ) {
    const mark = bytes.indexOf(MARK, start);
    const end = mark < 0 ? bytes.length : mark;
    parts.push(new Choices(input.subarray(start, end)));
    start = end + MARK.length;
  }
  return { setup: parts[0], steps: parts.slice(1) };
}

/** The actions of one target, by which its scripts are read and written. */
export class Repertoire<Subject, Name extends string> {
  readonly #names: string[];
  readonly #actions: Actions<Subject>[string][];

  constructor(actions: Record<Name, Actions<Subject>[string]>) {
    this.#names = Object.keys(actions);
    this.#actions = Object.values(actions);
  }

  perform(subject: Subject, step: Choices): unknown {
    return step.pick(this.#actions)(subject, step);
  }

  script(setup: readonly number[], ...steps: Step<Name>[]): Uint8Array {
    const parts = steps.flatMap(([name, ...rest]) => [MARK, this.#names.indexOf(name), ...rest]);
    return Buffer.concat(
      [...setup, ...parts].map((part) =>
        typeof part === 'number' ? Buffer.of(part) : Buffer.from(part),
      ),
    );
  }
}

export type NameOf<Of> = Of extends Repertoire<infer _, infer Name> ? Name : never;

/** For a command, which may be refused in the state that the script has brought about. */
export function attempt<Result>(command: () => Result): Result | undefined {
  try {
    return command();
  } catch (error) {
    if (error instanceof SealaneError && error.code !== 'ERR_CRYPTO_MISUSE') return undefined;
    throw error;
  }
}
