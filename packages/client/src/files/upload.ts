import { type FileStep, MAX_ADDRESSEES, type OfType, PIECE_SIZE } from '@sealane/envelope';
import { callSafely } from '../emitter.ts';
import { errorFrom, SealaneError } from '../errors.ts';
import { defer, randomId, type Timer } from '../support.ts';
import type { Answer } from '../transport/connection.ts';
import type { FileReceipt, Member, SendFileOptions } from '../types.ts';
import { PieceReader } from './piece-reader.ts';
import type { PieceWindow } from './piece-window.ts';
import { interrupted, PATIENCE, type Route, sendStep, WINDOW } from './route.ts';

const DEFAULT_WAIT = 3000;
/** How long receivers wait for one that is in step with them but has no room yet. */
const GRACE = 50;
/** Ticks after which a receiver that answers, but makes no room for more, is given up. */
const MAX_FULL_TICKS = 120;
/** One member may answer under many names, but cannot grow the table for ever. */
const MAX_RECEIVERS = 4096;

interface Receiver {
  member: Member;
  state: 'receiving' | 'received' | 'declined' | 'failed';
  /** It has everything before this offset. */
  has: number;
  /** Where its next piece begins. */
  next: number;
  /** It has room for the pieces that begin before this offset. */
  until: number;
  silentTicks: number;
  /** Ticks for which it has had no room since it last took a piece. */
  fullTicks: number;
  /** Once a tick, or it could stay hindmost for ever and starve the others. */
  hasRewound?: boolean;
}

/**
 * Sends one file to each receiver at that receiver's pace. The hindmost with room goes first, so
 * receivers of like speed fall into step and share their pieces.
 */
export class Upload {
  readonly id = randomId();
  readonly #outcome = defer<FileReceipt>();
  readonly #size: number;
  readonly #reader: PieceReader;
  readonly #offer: FileStep;
  readonly #options: SendFileOptions;
  readonly #route: Route;
  readonly #window: PieceWindow;
  readonly #receivers = new Map<string, Receiver>();
  readonly #pump = (): void => void this.#sendPiece().catch((error) => this.fail(error));
  /** Ticks for which the offer has been open on this connection. */
  #offeredTicks = 0;
  #offlineTicks = 0;
  #progress = 0;
  #grace: { readonly offset: number; readonly timer: Timer; isOver: boolean } | undefined;
  #state: 'idle' | 'reading' | 'ended' = 'idle';

  constructor(
    file: Blob,
    name: string,
    options: SendFileOptions,
    route: Route,
    window: PieceWindow,
  ) {
    this.#size = file.size;
    this.#reader = new PieceReader(file);
    this.#offer = { type: 'offer', file: this.id, name, mediaType: file.type, size: file.size };
    this.#options = options;
    this.#route = route;
    this.#window = window;
  }

  get outcome(): Promise<FileReceipt> {
    return this.#outcome.promise;
  }

  /** On each new membership. Its answer says whether this member may send files at all. */
  start(): void {
    this.#offeredTicks = 0;
    const { name: room, connection } = this.#route;
    connection?.request({ type: 'file', room, step: this.#offer }, this.#handleAnswer);
  }

  tick(): void {
    if (!this.#route.connection) {
      if (++this.#offlineTicks > PATIENCE) this.fail(interrupted());
      return;
    }
    this.#offlineTicks = 0;
    for (const receiver of this.#active()) {
      receiver.hasRewound = false;
      if (receiver.next >= receiver.until) receiver.fullTicks++;
      if (++receiver.silentTicks > PATIENCE || receiver.fullTicks > MAX_FULL_TICKS) {
        receiver.state = 'failed';
      }
    }
    sendStep(this.#route, this.#offer);
    this.#finishIfDone();
    this.#offeredTicks++;
    this.#pump();
  }

  handleStep(step: OfType<FileStep, 'want' | 'decline'>, member: Member, party: string): void {
    // With the party in the key, nobody can answer for somebody else.
    const key = party + step.receiver;
    const known = this.#receivers.get(key);
    if (known ? known.state === 'received' : this.#receivers.size >= MAX_RECEIVERS) return;
    const receiver: Receiver = known ?? {
      member,
      state: 'declined',
      has: 0,
      next: 0,
      until: 0,
      silentTicks: 0,
      fullTicks: 0,
    };
    this.#receivers.set(key, receiver);

    if (step.type === 'want') {
      const mustRewind = !receiver.hasRewound && (step.again || member.id !== receiver.member.id);
      receiver.hasRewound ||= mustRewind;
      if (step.offset > receiver.has) receiver.fullTicks = 0;
      receiver.has = Math.max(receiver.has, step.offset);
      receiver.next = Math.max(receiver.has, mustRewind ? 0 : receiver.next);
      receiver.until = Math.min(step.until, receiver.has + WINDOW, this.#size);
      receiver.silentTicks = 0;
      if (receiver.fullTicks <= MAX_FULL_TICKS) {
        receiver.state = receiver.has >= this.#size ? 'received' : 'receiving';
      }
    } else if (receiver.state === 'receiving') {
      receiver.state = 'failed';
    }
    receiver.member = member;
    this.#reportProgress();
    this.#finishIfDone();
    this.#pump();
  }

  fail(reason: unknown): void {
    this.#end();
    this.#outcome.reject(reason);
  }

  readonly #handleAnswer = (answer: Answer): void => {
    if (answer.type === 'refused' && answer.code === 'ERR_FORBIDDEN') this.fail(errorFrom(answer));
  };

  async #sendPiece(): Promise<void> {
    const { name: room, connection } = this.#route;
    const ready = this.#active().filter(({ next, until }) => next < until);
    if (this.#state !== 'idle' || !connection || ready.length === 0) return;
    const offset = Math.min(...ready.map(({ next }) => next));
    const free = !this.#shouldWaitAt(offset) && this.#window.take(this.#pump);
    if (!free) return;

    const end = Math.min(offset + PIECE_SIZE, this.#size);
    const group = ready.filter(({ next }) => next === offset).slice(0, MAX_ADDRESSEES);
    for (const receiver of group) receiver.next = end;
    this.#state = 'reading';
    const payload = await this.#reader.read(offset).catch((error) => {
      free();
      throw error;
    });
    if (this.#state !== 'reading') return free();

    this.#state = 'idle';
    const to = group.map(({ member }) => member.id);
    const step = { type: 'piece', file: this.id, offset } as const;
    const onAnswer = (answer: Answer): void => {
      this.#handleAnswer(answer);
      free();
    };
    connection.request({ type: 'file', room, to, step }, onAnswer, payload, 'files');
    this.#pump();
  }

  /** Without this, whoever answers first would pull ahead, and every piece would go twice. */
  #shouldWaitAt(offset: number): boolean {
    if (!this.#active().some(({ next, until }) => next === offset && next >= until)) return false;
    if (this.#grace?.offset !== offset) {
      clearTimeout(this.#grace?.timer);
      const end = (): void => {
        grace.isOver = true;
        this.#pump();
      };
      const grace = { offset, timer: setTimeout(end, GRACE), isOver: false };
      this.#grace = grace;
    }
    return !this.#grace.isOver;
  }

  #active(): Receiver[] {
    return this.#inState('receiving');
  }

  #inState(state: Receiver['state']): Receiver[] {
    return [...this.#receivers.values()].filter((receiver) => receiver.state === state);
  }

  #reportProgress(): void {
    const size = this.#size;
    const takers = [...this.#active(), ...this.#inState('received')];
    const progress = Math.min(size, ...takers.map(({ has }) => has));
    if (takers.length === 0 || progress <= this.#progress) return;
    this.#progress = progress;
    callSafely(() => this.#options.onProgress?.(progress, size));
  }

  #finishIfDone(): void {
    if (this.#active().length > 0) return;
    const { members, self } = this.#route;
    const answered = new Set(Array.from(this.#receivers.values(), ({ member }) => member.id));
    const isAnswered =
      members.length > 0 && members.every(({ id }) => id === self?.id || answered.has(id));
    if (!isAnswered && this.#offeredTicks * 1000 < (this.#options.wait ?? DEFAULT_WAIT)) return;

    const [received, failed] = (['received', 'failed'] as const).map((state) =>
      this.#inState(state).map(({ member }) => member),
    );
    if (received.length > 0) this.#outcome.resolve({ received, failed });
    else this.fail(new SealaneError('ERR_FILE_NOT_RECEIVED', 'no member took the whole file'));
    this.#end();
  }

  #end(): void {
    if (this.#state !== 'ended') sendStep(this.#route, { type: 'withdraw', file: this.id });
    this.#state = 'ended';
  }
}
