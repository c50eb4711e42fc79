import { EMPTY_BYTES, type MessagePiece } from '@sealane/wire';
import type { FragmentHeader } from '../packet/data.ts';
import type { KeyId } from '../packet/numbers.ts';
import type { Path } from '../path/path.ts';
import type { OutgoingMessage } from './outgoing-message.ts';

/** A fragment that has a TSN. It points into its piece, and holds no bytes of its own. */
export class SentChunk implements FragmentHeader {
  readonly message: OutgoingMessage;
  readonly piece: MessagePiece | undefined;
  readonly length: number;
  readonly fragmentNumber: number;
  readonly endsPiece: boolean;
  /** Its TSN, counted from the first and without wrapping. */
  sequence = 0;
  /** 'waiting' is to be sent, or sent again. 'arrived' was reported in a gap block. */
  state: 'waiting' | 'in-flight' | 'arrived' | 'abandoned' = 'waiting';
  transmissions = 0;
  /** Once it is acknowledged or abandoned: so is every chunk between it and this sequence. */
  settledUntil = 0;
  /** Where, when and in which of that path's packets it was last sent. */
  path: Path | undefined;
  sentAt = 0;
  packet = 0;
  /** Its neighbours in that path's flight. */
  sentBefore: SentChunk | undefined;
  sentAfter: SentChunk | undefined;
  nextOfMessage: SentChunk | undefined;
  /** A stream reset follows it, so no FORWARD TSN may reach across. */
  fence = false;
  readonly #offset: number;

  constructor(
    message: OutgoingMessage,
    piece: MessagePiece | undefined,
    offset: number,
    length: number,
    fragmentNumber: number,
    endsPiece: boolean,
  ) {
    this.message = message;
    this.piece = piece;
    this.#offset = offset;
    this.length = length;
    this.fragmentNumber = fragmentNumber;
    this.endsPiece = endsPiece;
  }

  get beginning(): boolean {
    return this.fragmentNumber === 0;
  }

  get ending(): boolean {
    return this.endsPiece && this.piece?.last === true;
  }

  /** Whether a FORWARD TSN may pass it. */
  get isSkippable(): boolean {
    return this.state === 'abandoned' || (this.state === 'arrived' && this.message.abandoned);
  }

  get keyId(): KeyId | undefined {
    return this.piece?.keyId as KeyId | undefined;
  }

  get payload(): Uint8Array {
    const bytes = this.piece?.bytes ?? EMPTY_BYTES;
    if (this.length === bytes.length) return bytes;
    return bytes.subarray(this.#offset, this.#offset + this.length);
  }
}
