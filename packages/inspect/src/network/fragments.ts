import { copyBytes } from '@sealane/wire';
import { MEBIBYTE, Shelf } from '../shelf.ts';
import { hostOf, type IpPacket, skipExtensions } from './ip.ts';

const MAX_PIECES = 128;
/** Seconds, as on Linux. After that an identifier may belong to another packet. */
const LIFETIME = 30;
const PIECE_OVERHEAD = 256;

interface Piece {
  readonly offset: number;
  readonly length: number;
  readonly bytes: Uint8Array;
}

interface Partial {
  readonly since: number;
  readonly pieces: Piece[];
  length: number | undefined;
}

/** Puts fragmented IP packets together again. */
export class Defragmenter {
  #incomplete = 0;
  readonly #partials = new Shelf<Partial>(8 * MEBIBYTE);

  /** The packets of which some fragments were seen, but not all. */
  get incomplete(): number {
    return this.#incomplete;
  }

  /** The whole packet, once this one completes it. */
  add(packet: IpPacket, time: number): IpPacket | undefined {
    const { source, destination, protocol, fragment, length } = packet;
    if (!fragment) return packet;
    const key = `${hostOf(source)} ${hostOf(destination)} ${protocol} ${fragment.id}`;
    let partial = this.#partials.take(key);
    if (!partial || time - partial.since > LIFETIME || partial.pieces.length === MAX_PIECES) {
      partial = { since: time, pieces: [], length: undefined };
      this.#incomplete++;
    }
    const { pieces } = partial;
    pieces.push({ offset: fragment.offset, length, bytes: copyBytes(packet.payload) });
    if (fragment.isLast) partial.length = fragment.offset + length;

    const payload = partial.length === undefined ? undefined : join(pieces, partial.length);
    if (!payload || partial.length === undefined) {
      const held = pieces.reduce((sum, { bytes }) => sum + bytes.length + PIECE_OVERHEAD, 0);
      this.#partials.put(key, partial, held);
      return undefined;
    }
    this.#incomplete--;
    const whole = skipExtensions({ ...packet, payload, length: partial.length });
    return whole?.fragment ? undefined : whole;
  }
}

/** Undefined while a piece is missing. The result ends where the first snapped piece does. */
function join(pieces: Piece[], length: number): Uint8Array | undefined {
  pieces.sort((left, right) => left.offset - right.offset);
  let sent = 0;
  let captured = 0;
  for (const piece of pieces) {
    if (piece.offset <= sent) sent = Math.max(sent, piece.offset + piece.length);
    if (piece.offset <= captured) captured = Math.max(captured, piece.offset + piece.bytes.length);
  }
  if (sent < length) return undefined;
  const payload = new Uint8Array(Math.min(captured, length));
  for (const { offset, bytes } of pieces) {
    if (offset < payload.length) payload.set(bytes.subarray(0, payload.length - offset), offset);
  }
  return payload;
}
