import { createHash } from 'node:crypto';
import type { Datagram } from '@sealane/simulator';

export type Counts = Map<string, number>;

/** What happened in one run: counted, hashed and, for a replay, told line by line. */
export class Journal {
  readonly counts: Counts = new Map();
  readonly #hash = createHash('sha1');
  readonly #clock: { readonly now: number };
  readonly #print: ((line: string) => void) | undefined;

  constructor(clock: { readonly now: number }, print?: (line: string) => void) {
    this.#clock = clock;
    this.#print = print;
  }

  get isTracing(): boolean {
    return this.#print !== undefined;
  }

  count(kind: string): void {
    this.counts.set(kind, (this.counts.get(kind) ?? 0) + 1);
  }

  tell(who: string, text: string): void {
    this.#print?.(`${this.#clock.now.toFixed(1).padStart(10)}  ${who.padEnd(7)}  ${text}`);
  }

  note(who: string, kind: string, detail = ''): void {
    this.count(kind);
    this.tell(who, `${kind} ${detail}`.trimEnd());
  }

  hashPacket({ bytes, to }: Datagram): void {
    this.#hash.update(`${this.#clock.now} ${to.host}`).update(bytes);
  }

  /** Of every packet's time, destination and bytes. */
  digest(): string {
    return this.#hash.digest('hex');
  }
}
