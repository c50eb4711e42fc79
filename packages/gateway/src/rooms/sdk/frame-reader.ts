import {
  decodeClientFrame,
  type LaneName,
  MAX_CLIENT_HEADER_SIZE,
  PART_SIZE,
  PIECE_SIZE,
  Reassembler,
} from '@sealane/envelope';
import { type Caller, type Rooms, tooLarge } from '@sealane/rooms';
import { protocolError } from './errors.ts';
import type { Session } from './session.ts';

/** Turns the messages of one lane into frames, within the bounds on one frame and on all. */
export class FrameReader {
  readonly #rooms: Rooms;
  readonly #caller: Caller;
  readonly #maxPayload: number;
  readonly #reassembler = new Reassembler();
  #heldParts: (() => void)[] = [];

  constructor(rooms: Rooms, caller: Caller, lane: LaneName) {
    this.#rooms = rooms;
    this.#caller = caller;
    this.#maxPayload = lane === 'reliable' ? rooms.maxMessageSize : 0;
  }

  read(session: Session, message: string | Uint8Array): void {
    if (this.#caller.ended.aborted) return;
    const { size } = this.#reassembler;
    if (typeof message === 'string' || message.length > PART_SIZE) {
      session.fail(protocolError('sent text, or too large a part'));
    } else if (size > Math.max(this.#maxPayload, PIECE_SIZE) + MAX_CLIENT_HEADER_SIZE) {
      session.fail(tooLarge(size, this.#maxPayload));
    } else {
      this.#add(session, message);
    }
  }

  /** Must be called when the lane has ended. */
  release(): void {
    if (this.#heldParts.length === 0) return;
    for (const release of this.#heldParts) release();
    this.#heldParts = [];
  }

  #add(session: Session, part: Uint8Array): void {
    const bytes = this.#reassembler.add(part);
    if (!bytes) {
      this.#heldParts.push(this.#rooms.transit.holdOwn(this.#caller, part.length));
      session.handleProgress();
      return;
    }
    this.release();
    const frame = decodeClientFrame(bytes);
    if (frame) session.handleFrame(frame);
    else session.fail(protocolError('sent a malformed frame'));
  }
}
