import {
  decodeClientFrame,
  type LaneName,
  MAX_CLIENT_HEADER_SIZE,
  PART_SIZE,
  PIECE_SIZE,
  Reassembler,
} from '@sealane/client/envelope';
import type { Caller } from '../../access/caller.ts';
import { maxMessageSize } from '../checks.ts';
import type { RoomsContext } from '../context.ts';
import type { Transit } from '../delivery/transit.ts';
import { protocolError, tooLarge } from '../errors.ts';
import type { Session } from './session.ts';

/** Turns the messages of one lane into frames, within the bounds on one frame and on all. */
export class FrameReader {
  readonly #transit: Transit;
  readonly #caller: Caller;
  readonly #maxPayload: number;
  readonly #reassembler = new Reassembler();
  #heldParts: (() => void)[] = [];

  constructor(context: RoomsContext, caller: Caller, lane: LaneName) {
    this.#transit = context.transit;
    this.#caller = caller;
    this.#maxPayload = lane === 'reliable' ? maxMessageSize(context) : 0;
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
    for (const release of this.#heldParts) release();
    this.#heldParts = [];
  }

  #add(session: Session, part: Uint8Array): void {
    const bytes = this.#reassembler.add(part);
    if (!bytes) {
      this.#heldParts.push(this.#transit.holdOwn(this.#caller, part.length));
      session.handleProgress();
      return;
    }
    this.release();
    const frame = decodeClientFrame(bytes);
    if (frame) session.handleFrame(frame);
    else session.fail(protocolError('sent a malformed frame'));
  }
}
