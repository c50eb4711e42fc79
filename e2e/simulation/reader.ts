import type { Inbox, IncomingMessage, MessagePart } from '@sealane/session';
import { SealaneError, type Waiter } from '@sealane/wire';
import type { Role } from './configuration.ts';
import type { Dice } from './dice.ts';
import { check, type Flow } from './model.ts';
import { WINDOW_BUDGET } from './stacks.ts';
import type { World } from './world.ts';

export interface Source {
  readonly inbox: Inbox;
  /** To which flow a message belongs, and its tag there. */
  place(message: MessagePart): [Flow, string];
  /** All has been read, and the inbox has ended without an error. */
  handleEnd?(): void;
}

/** Reads all of one side's inboxes for the model, some whole and some in parts, unless it is paused. */
export class Reader implements Waiter {
  readonly type = 'ready';
  readonly #world: World;
  readonly #role: Role;
  readonly #dice: Dice;
  readonly #sources = new Map<Source, 'whole' | 'in parts'>();
  readonly #unfinished = new Map<IncomingMessage, { place: [Flow, string]; parts: Uint8Array[] }>();
  /** Closes of ours that are under way. Meanwhile unread data is kept outside the window. */
  readonly #closes = new Set<unknown>();
  #paused: { bytesBefore: number; sawClose: boolean } | undefined;

  constructor(world: World, role: Role, dice: Dice) {
    this.#world = world;
    this.#role = role;
    this.#dice = dice;
  }

  get isPaused(): boolean {
    return this.#paused !== undefined;
  }

  follow(source: Source): void {
    this.#sources.set(source, this.#dice.pick(['whole', 'in parts']));
    this.wake();
  }

  wake(): void {
    if (!this.#paused) this.#readAll();
  }

  /** Reads what is here even during a pause, which then goes on. */
  catchUp(): void {
    this.#checkPause();
    this.#readAll();
    if (this.#paused) this.#beginPause();
  }

  noteClose(what: unknown): void {
    this.#closes.add(what);
    if (this.#paused) this.#paused.sawClose = true;
  }

  noteClosed(what: unknown): void {
    this.#closes.delete(what);
  }

  pause(duration: number): void {
    this.#beginPause();
    this.#world.network.after(duration, () => {
      this.#world.journal.tell(this.#role, 'reads again');
      this.#checkPause();
      this.#paused = undefined;
      this.wake();
    });
  }

  checkAtRest(): void {
    check(this.#unfinished.size === 0, `${this.#role} has a message that never ended`);
  }

  #readAll(): void {
    for (const message of this.#unfinished.keys()) this.#readParts(message);
    for (const [source, manner] of this.#sources) {
      try {
        if (this.#readInbox(source, manner) === 'wait') continue;
        source.handleEnd?.();
      } catch (error) {
        this.#handleFailure(error);
      }
      this.#sources.delete(source);
    }
  }

  #readInbox({ inbox, place }: Source, manner: 'whole' | 'in parts'): 'wait' | 'end' {
    for (;;) {
      const next = manner === 'whole' ? inbox.read(this) : inbox.readStream(this);
      if (typeof next === 'string') return next;
      if ('header' in next) {
        this.#unfinished.set(next, { place: place(next.header), parts: [] });
        this.#readParts(next);
      } else {
        this.#report(place(next), [next.bytes], manner);
      }
    }
  }

  #readParts(message: IncomingMessage): void {
    const { place, parts } = this.#unfinished.get(message)!;
    try {
      for (let next = message.read(this); next !== 'end'; next = message.read(this)) {
        if (next === 'wait') return;
        parts.push(next);
      }
      this.#report(place, parts, 'in parts');
    } catch (error) {
      this.#handleFailure(error);
    }
    this.#unfinished.delete(message);
  }

  #report([flow, tag]: [Flow, string], parts: Uint8Array[], manner: string): void {
    const number = flow.arrived(tag, Buffer.concat(parts));
    this.#world.journal.note(this.#role, `event: message ${manner}`, `${number} of ${flow.name}`);
  }

  /** Any other error is that of a channel or of the session, and is judged where it is reported. */
  #handleFailure(error: unknown): void {
    const { configuration, journal, model } = this.#world;
    if (!(error instanceof SealaneError)) throw error;
    check(error.code !== 'ERR_MESSAGE_TOO_LARGE', 'a message within the limit was dropped');
    if (error.code === 'ERR_MESSAGE_ABANDONED')
      journal.note(this.#role, 'event: message-abandoned');
    if (error.code !== 'ERR_MESSAGES_DISCARDED') return;
    check(
      configuration[this.#role].isCramped,
      `${this.#role} dropped messages that it had room for`,
    );
    journal.note(this.#role, 'event: messages discarded');
    model.noteDiscards(this.#role);
  }

  #beginPause(): void {
    for (const { inbox } of this.#sources.keys()) inbox.stopWaiting();
    for (const message of this.#unfinished.keys()) message.stopWaiting();
    this.#paused = { bytesBefore: this.#bytesReceived(), sawClose: this.#closes.size > 0 };
  }

  #checkPause(): void {
    if (!this.#paused || this.#paused.sawClose) return;
    const bytes = this.#bytesReceived() - this.#paused.bytesBefore;
    // Beyond the window there may be chunks that fill gaps, and records that were half here.
    const { receiveWindow, windowGrows } = this.#world.configuration[this.#role];
    const bound = 2 * receiveWindow + 100_000 + (windowGrows ? WINDOW_BUDGET : 0);
    check(bytes <= bound, `${this.#role} was given ${bytes} bytes while paused`);
  }

  #bytesReceived(): number {
    return [...this.#sources.keys()].reduce((total, { inbox }) => total + inbox.bytesReceived, 0);
  }
}
