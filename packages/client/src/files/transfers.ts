import { type GatewayHeader, MAX_FILE_NAME_LENGTH, type OfType } from '@sealane/envelope';
import { invalidArgument, SealaneError } from '../errors.ts';
import type { FileReceipt, IncomingFile, SendFileOptions } from '../types.ts';
import { Download } from './download.ts';
import type { PieceWindow } from './piece-window.ts';
import type { Route } from './route.ts';
import { Upload } from './upload.ts';

/** Further offers are heard when they are repeated and there is room. */
const MAX_OFFERS = 256;

/** The files on their way to and from one room. */
export class Transfers {
  readonly #route: Route;
  readonly #window: PieceWindow;
  readonly #announce: (file: IncomingFile) => boolean;
  readonly #uploads = new Map<string, Upload>();
  readonly #downloads = new Map<string, Download>();

  /** `announce` returns whether anyone listens. */
  constructor(route: Route, window: PieceWindow, announce: (file: IncomingFile) => boolean) {
    this.#route = route;
    this.#window = window;
    this.#announce = announce;
  }

  async send(file: Blob, options: SendFileOptions): Promise<FileReceipt> {
    if (!(file instanceof Blob)) throw invalidArgument('a file must be a Blob or a File');
    const { signal, name = (file as { name?: string }).name ?? '' } = options;
    if (
      typeof name !== 'string' ||
      Math.max(name.length, file.type.length) > MAX_FILE_NAME_LENGTH
    ) {
      throw invalidArgument("a file's name and type must be short strings");
    }
    signal?.throwIfAborted();
    const upload = new Upload(file, name, options, this.#route, this.#window);
    const abort = (): void => upload.fail(signal?.reason);
    signal?.addEventListener('abort', abort);
    this.#uploads.set(upload.id, upload);
    upload.start();
    try {
      return await upload.outcome;
    } finally {
      signal?.removeEventListener('abort', abort);
      this.#uploads.delete(upload.id);
    }
  }

  handleJoined(): void {
    for (const upload of this.#uploads.values()) upload.start();
  }

  handleStep({ step, sender, party }: OfType<GatewayHeader, 'file'>, payload: Uint8Array): void {
    if (step.type === 'want' || step.type === 'decline') {
      this.#uploads.get(step.file)?.handleStep(step, sender, party);
      return;
    }
    // With the party in the key, nobody can add to or withdraw the file of somebody else.
    const key = party + step.file;
    const download = this.#downloads.get(key);
    if (step.type === 'piece') {
      download?.handlePiece(step.offset, payload);
    } else if (step.type === 'withdraw') {
      download?.fail(new SealaneError('ERR_FILE_CANCELLED', 'the sender withdrew the file'));
      this.#downloads.delete(key);
    } else if (download) {
      download.handleOffer(sender);
    } else if (this.#downloads.size < MAX_OFFERS && !this.#uploads.has(step.file)) {
      const offered = new Download(step, sender, this.#route);
      this.#downloads.set(key, offered);
      if (!this.#announce(offered)) offered.decline();
    }
  }

  tick(): void {
    for (const upload of this.#uploads.values()) upload.tick();
    for (const [key, download] of this.#downloads) {
      if (!download.tick()) this.#downloads.delete(key);
    }
  }

  close(reason: SealaneError): void {
    for (const upload of this.#uploads.values()) upload.fail(reason);
    for (const download of this.#downloads.values()) download.cancel(reason);
  }
}
