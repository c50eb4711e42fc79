import { Output } from '../output.ts';
import { note, printable } from '../terminal.ts';

const CLEAR_LINE = '\r\x1b[K';

/** Standard output and the progress line, which may share a terminal and must not spoil each other. */
export class Display {
  readonly output = new Output();
  readonly #decoder = new TextDecoder();
  #progressShown = false;
  #inMidLine = false;

  /** Bytes pass unchanged, except to a terminal, which a peer must not get to command. */
  write(bytes: Uint8Array): Promise<void> {
    if (!process.stdout.isTTY) return this.output.write(bytes);
    const text = this.#decoder.decode(bytes, { stream: true });
    this.clearProgress();
    if (text !== '') this.#inMidLine = !text.endsWith('\n');
    return this.output.write(text.split(/\r?\n/).map(printable).join('\n'));
  }

  note(text: string): void {
    this.clearProgress();
    if (this.#inMidLine && process.stderr.isTTY) process.stderr.write('\n');
    this.#inMidLine = false;
    note(text);
  }

  showProgress(text: string): void {
    if (!process.stderr.isTTY || this.#inMidLine) return;
    process.stderr.write(CLEAR_LINE + text.slice(0, (process.stderr.columns || 80) - 1));
    this.#progressShown = true;
  }

  clearProgress(): void {
    if (this.#progressShown) process.stderr.write(CLEAR_LINE);
    this.#progressShown = false;
  }
}
