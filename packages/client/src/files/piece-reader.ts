import { PIECE_SIZE } from '@sealane/envelope';
import { SealaneError } from '../errors.ts';

/** In a browser each read is a trip to another process, so one serves several pieces. */
const BLOCK_SIZE = 8 * PIECE_SIZE;
/** Receivers that are out of step need different ones. */
const MAX_BLOCKS = 4;

export class PieceReader {
  readonly #file: Blob;
  readonly #blocks = new Map<number, Uint8Array>();

  constructor(file: Blob) {
    this.#file = file;
  }

  async read(offset: number): Promise<Uint8Array> {
    const start = offset - (offset % BLOCK_SIZE);
    const block = this.#blocks.get(start) ?? (await this.#readBlock(start));
    this.#blocks.set(start, block);
    const [oldest] = this.#blocks.keys();
    if (this.#blocks.size > MAX_BLOCKS) this.#blocks.delete(oldest);
    return block.subarray(offset - start, offset - start + PIECE_SIZE);
  }

  async #readBlock(start: number): Promise<Uint8Array> {
    const end = Math.min(start + BLOCK_SIZE, this.#file.size);
    let cause: unknown;
    try {
      const block = new Uint8Array(await this.#file.slice(start, end).arrayBuffer());
      if (block.length === end - start) return block;
    } catch (error) {
      cause = error;
    }
    throw new SealaneError('ERR_FILE_UNREADABLE', 'the file changed or cannot be read', { cause });
  }
}
