import { type FileStep, type OfType, PIECE_SIZE } from '@sealane/envelope';
import { callSafely } from '../emitter.ts';
import { invalidArgument, SealaneError } from '../errors.ts';
import { randomId } from '../support.ts';
import type { FileOptions, IncomingFile, Member } from '../types.ts';
import { interrupted, PATIENCE, type Route, sendStep, WINDOW } from './route.ts';

/** The sender hears of progress in steps of this size. */
const STRIDE = WINDOW / 4;
/** After this many offers without a piece, one was lost. */
const OFFERS_BEFORE_ASKING_AGAIN = 3;

type State =
  | { readonly name: 'offered' | 'complete' }
  | { readonly name: 'failed'; readonly reason: unknown }
  | {
      readonly name: 'receiving';
      readonly controller: ReadableStreamDefaultController<Uint8Array>;
      readonly options: FileOptions;
    };

/** One offered file. It takes pieces only in order, and asks again from where it stands. */
export class Download implements IncomingFile {
  sender: Member;
  readonly name: string;
  readonly type: string;
  readonly size: number;
  readonly #ids: { readonly file: string; readonly receiver: string };
  readonly #route: Route;
  readonly #handleAbort = (event: Event): void => this.cancel((event.target as AbortSignal).reason);
  #state: State = { name: 'offered' };
  #isTaken = false;
  #received = 0;
  #asked = { offset: 0, until: 0 };
  #offersWithoutPiece = 0;
  #silentTicks = 0;

  constructor(offer: OfType<FileStep, 'offer'>, sender: Member, route: Route) {
    this.sender = sender;
    this.name = offer.name;
    this.type = offer.mediaType;
    this.size = offer.size;
    this.#ids = { file: offer.file, receiver: randomId() };
    this.#route = route;
  }

  stream(options: FileOptions = {}): ReadableStream<Uint8Array> {
    if (this.#isTaken) throw invalidArgument('a file can be taken only once');
    this.#isTaken = true;
    return new ReadableStream<Uint8Array>(
      {
        start: (controller) => this.#begin(controller, options),
        pull: () => this.#askIfDue(),
        cancel: () => this.decline(),
      },
      { highWaterMark: WINDOW, size: (piece) => piece.length },
    );
  }

  async blob(options?: FileOptions): Promise<Blob> {
    // Unlike Response.blob, this keeps the reason for a failure.
    const reader = this.stream(options).getReader();
    const pieces = [];
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      pieces.push(read.value as Uint8Array<ArrayBuffer>);
    }
    return new Blob(pieces, { type: this.type });
  }

  decline(): void {
    this.cancel(new SealaneError('ERR_FILE_CANCELLED', 'the file was declined'));
  }

  cancel(reason: unknown): void {
    if (this.fail(reason)) sendStep(this.#route, { type: 'decline', ...this.#ids }, this.sender);
  }

  /** Returns false if the transfer had ended. */
  fail(reason: unknown): boolean {
    const state = this.#state;
    if (state.name === 'complete' || state.name === 'failed') return false;
    this.#settle({ name: 'failed', reason });
    if (state.name === 'receiving') state.controller.error(reason);
    return true;
  }

  /** The sender repeats its offer at each tick, and gets the present state in return. */
  handleOffer(sender: Member): void {
    const hasMoved = sender.id !== this.sender.id;
    this.sender = sender;
    this.#silentTicks = 0;
    const { name } = this.#state;
    if (name === 'offered') return;
    if (name !== 'failed') {
      this.#ask(hasMoved || ++this.#offersWithoutPiece >= OFFERS_BEFORE_ASKING_AGAIN);
    } else if (this.#isTaken) {
      sendStep(this.#route, { type: 'decline', ...this.#ids }, sender);
    }
  }

  handlePiece(offset: number, piece: Uint8Array): void {
    const state = this.#state;
    this.#silentTicks = 0;
    if (state.name !== 'receiving' || offset !== this.#received) return;
    const isAskedFor = offset < this.#asked.until;
    if (!isAskedFor || piece.length !== Math.min(PIECE_SIZE, this.size - offset)) return;
    this.#offersWithoutPiece = 0;
    this.#received += piece.length;
    state.controller.enqueue(piece.slice());
    this.#askIfDue();
    callSafely(() => state.options.onProgress?.(this.#received, this.size));
  }

  /** Returns false once the sender is given up. */
  tick(): boolean {
    if (++this.#silentTicks <= PATIENCE) return true;
    this.cancel(interrupted());
    return false;
  }

  #begin(controller: ReadableStreamDefaultController<Uint8Array>, options: FileOptions): void {
    const { signal } = options;
    if (signal?.aborted) this.cancel(signal.reason);
    if (this.#state.name === 'failed') {
      controller.error(this.#state.reason);
      return;
    }
    this.#state = { name: 'receiving', controller, options };
    signal?.addEventListener('abort', this.#handleAbort);
    this.#askIfDue();
  }

  #askIfDue(): void {
    const state = this.#state;
    if (state.name !== 'receiving') return;
    const { offset, until } = this.#asked;
    if (this.#received === this.size) {
      this.#settle({ name: 'complete' });
      state.controller.close();
      this.#ask(false);
    } else if (this.#received - offset >= STRIDE || this.#roomUntil() - until >= STRIDE) {
      this.#ask(false);
    }
  }

  #ask(again: boolean): void {
    if (again) this.#offersWithoutPiece = 0;
    this.#asked = { offset: this.#received, until: Math.max(this.#asked.until, this.#roomUntil()) };
    sendStep(this.#route, { type: 'want', ...this.#ids, ...this.#asked, again }, this.sender);
  }

  #roomUntil(): number {
    const room = this.#state.name === 'receiving' ? this.#state.controller.desiredSize : 0;
    return this.#received + (room ?? 0);
  }

  #settle(end: State): void {
    if (this.#state.name === 'receiving') {
      this.#state.options.signal?.removeEventListener('abort', this.#handleAbort);
    }
    this.#state = end;
  }
}
