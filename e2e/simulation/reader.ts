import type { DataEvent } from '@sealane/wire';
import type { Role } from './configuration.ts';
import { check, type Flow } from './model.ts';
import { WINDOW_BUDGET } from './stacks.ts';
import type { World } from './world.ts';

type Part = Pick<DataEvent, 'messageId' | 'bytes' | 'first' | 'last' | 'cost'>;

/** Puts one side's messages together for the model, and hands back window unless it is paused. */
export class Reader {
  readonly #world: World;
  readonly #role: Role;
  readonly #release: (cost: number) => void;
  readonly #unfinished = new Map<number, Uint8Array[]>();
  #paused: { cost: number; bytes: number } | undefined;

  constructor(world: World, role: Role, release: (cost: number) => void) {
    this.#world = world;
    this.#role = role;
    this.#release = release;
  }

  get isPaused(): boolean {
    return this.#paused !== undefined;
  }

  take(flow: Flow, tag: string, { messageId, bytes, first, last, cost }: Part): void {
    check(first !== this.#unfinished.has(messageId), `${flow.name}: a part is out of place`);
    const parts = [...(this.#unfinished.get(messageId) ?? []), bytes];
    if (last) {
      this.#unfinished.delete(messageId);
      const number = flow.arrived(tag, Buffer.concat(parts));
      this.#world.journal.note(this.#role, 'event: message', `${number} of ${flow.name}`);
    } else {
      this.#unfinished.set(messageId, parts);
    }
    if (this.#paused) this.#hold(this.#paused, cost, bytes.length);
    else this.#release(cost);
  }

  abandon(messageId: number): void {
    check(this.#unfinished.delete(messageId), 'a message was abandoned that had not begun');
  }

  pause(duration: number): void {
    const paused = { cost: 0, bytes: 0 };
    this.#paused = paused;
    this.#world.network.after(duration, () => {
      this.#world.journal.tell(this.#role, 'reads again');
      this.#paused = undefined;
      this.#release(paused.cost);
    });
  }

  checkAtRest(): void {
    check(this.#unfinished.size === 0, `${this.#role} has a message that never ended`);
  }

  #hold(paused: { cost: number; bytes: number }, cost: number, length: number): void {
    paused.cost += cost;
    paused.bytes += length;
    // Beyond the window there may be chunks that fill gaps, and records that were half here.
    const { receiveWindow, windowGrows } = this.#world.configuration[this.#role];
    const bound = 2 * receiveWindow + 100_000 + (windowGrows ? WINDOW_BUDGET : 0);
    check(paused.bytes <= bound, `${this.#role} was given ${paused.bytes} bytes while paused`);
  }
}
