import type { Emit, Moment, Role } from './findings.ts';
import { counted } from './words.ts';

const MAX_REPEATS = 10;
const MAX_LISTED = 12;

interface Pending {
  readonly moment: Moment;
  readonly from: Role;
}

interface List extends Pending {
  readonly words: string[];
}

interface Tally extends Pending {
  readonly what: string;
  readonly unit: string;
  count: number;
  lastFrame: number;
}

/** The story of one association or flow. What comes in bulk is added up between its events. */
export class Timeline {
  /** Of the packet being read. */
  now: Moment = { frame: 0, time: 0 };
  readonly #id: number;
  readonly #emit: Emit;
  readonly #repeats = new Map<string, number>();
  #list: List | undefined;
  #tallies: Tally[] = [];

  constructor(id: number, emit: Emit) {
    this.#id = id;
    this.#emit = emit;
  }

  add(from: Role, text: string): void {
    this.flush();
    this.#write({ moment: this.now, from }, text);
  }

  /** For what may happen in every packet: only the first few of a kind are told. */
  addSparingly(from: Role, kind: string, text: string): void {
    const repeats = (this.#repeats.get(kind) ?? 0) + 1;
    this.#repeats.set(kind, repeats);
    if (repeats < MAX_REPEATS) this.add(from, text);
    else if (repeats === MAX_REPEATS) this.add(from, `${text} (further ones are not listed)`);
  }

  /** For a chunk that is sent until it is answered: its repeats are only added up. */
  addOnce(from: Role, chunk: string, detail?: string): void {
    const kind = `${from} ${chunk}`;
    if (this.#repeats.has(kind)) this.tally(from, `${chunk} again`, 1, 'time');
    else this.add(from, detail ? `${chunk}: ${detail}` : chunk);
    this.#repeats.set(kind, 1);
  }

  /** One side's words share a line while nothing comes between them. */
  list(from: Role, word: string): void {
    const list = this.#list;
    if (list?.from === from && this.#tallies.length === 0 && list.words.length < MAX_LISTED) {
      list.words.push(word);
      return;
    }
    this.flush();
    this.#list = { moment: this.now, from, words: [word] };
  }

  tally(from: Role, what: string, count: number, unit: string): void {
    let tally = this.#tallies.find((each) => each.from === from && each.what === what);
    if (!tally) {
      tally = { moment: this.now, from, what, unit, count: 0, lastFrame: 0 };
      this.#tallies.push(tally);
    }
    tally.count += count;
    tally.lastFrame = this.now.frame;
  }

  flush(): void {
    if (this.#list) this.#write(this.#list, this.#list.words.join(', '));
    for (const tally of this.#tallies) {
      const until = tally.lastFrame > tally.moment.frame ? `, up to frame ${tally.lastFrame}` : '';
      this.#write(tally, `${tally.what}: ${counted(tally.count, tally.unit)}${until}`);
    }
    this.#list = undefined;
    this.#tallies = [];
  }

  #write({ moment, from }: Pending, text: string): void {
    this.#emit({ event: { id: this.#id, ...moment, from, text } });
  }
}
