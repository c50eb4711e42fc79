import { copyBytes, EMPTY_BYTES, SealaneError, toHex } from '@sealane/wire';
import type { FrameSink, Parser, Request } from './frames.ts';
import { pcapParser } from './pcap.ts';
import { pcapngParser } from './pcapng.ts';

const MAGIC_LENGTH = 4;

const unpack = (format: string, program: string): string =>
  `it is compressed with ${format}: use "${program} FILE | sealane inspect -"`;
const CONVERT = 'convert it with "editcap -F pcapng FILE OUT"';

/** What people have in hand instead of a capture, by its first bytes. */
const LOOKALIKES: readonly (readonly [RegExp, string])[] = [
  [/^1f8b/, unpack('gzip', 'gzip -dc')],
  [/^28b52ffd/, unpack('zstd', 'zstd -dc')],
  [/^fd377a58/, unpack('xz', 'xz -dc')],
  [/^04224d18/, unpack('lz4', 'lz4 -dc')],
  [/^425a68/, unpack('bzip2', 'bzip2 -dc')],
  [/^504b0304/, 'it is a zip archive: unpack it first'],
  [/^(736e6f6f|474d4255|34cdb2a1|a1b2cd34)/, `it is a capture of another format: ${CONVERT}`],
  [/^(434c4945|53455256|4558504f|23205353)/, 'it looks like a key log, which goes after --keylog'],
  [/^(fffe|feff)/, 'it is UTF-16 text, as ">" in PowerShell makes it: use the -w of the capturer'],
  [/^(0[9ad]|[2-7].)+$/, 'it looks like text: save the packets themselves, as "tcpdump -w" does'],
];

/** Takes a pcap or pcapng file in pieces of any size, and holds at most one frame of it. */
export class CaptureReader {
  readonly #parser: Parser;
  #request: Request;
  /** The requested bytes, where they began in an earlier piece. */
  #partial = EMPTY_BYTES;
  #filled = 0;
  #isEmpty = true;

  constructor(sink: FrameSink) {
    this.#parser = parseEither(sink);
    this.#request = this.#parser.next().value;
  }

  /** Throws a SealaneError where the file cannot be read on. `piece` may be written to. */
  push(piece: Uint8Array): void {
    this.#isEmpty &&= piece.length === 0;
    for (let offset = 0; ; ) {
      const { length } = this.#request;
      const part = piece.subarray(offset, offset + length - this.#filled);
      offset += part.length;
      let bytes = part;
      if (part.length < length) {
        if (part.length === 0) return;
        if (this.#filled === 0) this.#partial = new Uint8Array(length);
        this.#partial.set(part, this.#filled);
        this.#filled += part.length;
        if (this.#filled < length) return;
        bytes = this.#partial;
        this.#filled = 0;
      }
      this.#request = this.#parser.next(bytes).value;
    }
  }

  /** Throws a SealaneError unless a file may end here. */
  end(): void {
    if (this.#isEmpty) throw foreign('it is empty');
    if (this.#request.mayEnd && this.#filled === 0) return;
    throw new SealaneError(
      'ERR_CAPTURE_CUT',
      'it is still being written, its writer was killed, or it was not copied whole',
    );
  }
}

function* parseEither(sink: FrameSink): Parser {
  const magic = copyBytes(yield { length: MAGIC_LENGTH });
  const parser = pcapParser(magic, sink) ?? pcapngParser(magic, sink);
  if (parser) return yield* parser;
  const hex = toHex(magic);
  const known = LOOKALIKES.find(([pattern]) => pattern.test(hex));
  throw foreign(known?.[1] ?? `it begins with the bytes ${hex}`);
}

function foreign(reason: string): SealaneError {
  return new SealaneError('ERR_CAPTURE_FOREIGN', reason);
}
