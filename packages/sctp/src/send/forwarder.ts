import { ChunkType } from '../packet/chunk.ts';
import {
  encodeForwardTsn,
  FORWARD_TSN_HEADER_LENGTH,
  type ForwardTsnType,
  type SkippedMessage,
  skippedMessageLength,
} from '../packet/forward-tsn.ts';
import { type Tsn, tsnAfter } from '../packet/numbers.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { Paths } from '../path/paths.ts';
import type { Outstanding } from './outstanding.ts';

/** Any SACK can draw a FORWARD TSN, so one covers no more than this. The next follows its SACK. */
const MAX_CHUNKS = 1024;

/** Tells the peer to stop waiting for abandoned chunks (RFC 3758 §3.5, RFC 8260 §2.3.1). */
export class Forwarder {
  readonly #type: ForwardTsnType;
  readonly #outstanding: Outstanding;
  readonly #paths: Paths;
  #due = false;
  #sentAt = 0;

  constructor(interleaving: boolean, outstanding: Outstanding, paths: Paths) {
    this.#type = interleaving ? ChunkType.iForwardTsn : ChunkType.forwardTsn;
    this.#outstanding = outstanding;
    this.#paths = paths;
  }

  /** There may be something new to say. */
  prompt(): void {
    this.#due = true;
  }

  /** A SACK changed nothing. F2: repeat ourselves once a round trip at most. */
  remind(now: number): void {
    if (now - this.#sentAt > (this.#paths.current.roundTrip.smoothed ?? 0)) this.#due = true;
  }

  write(packet: PacketWriter, cumulativeTsnAck: Tsn, now: number): void {
    this.#due &&= this.#outstanding.at(0)?.isSkippable === true;
    if (!this.#due) return;

    const room = packet.room(this.#type) - FORWARD_TSN_HEADER_LENGTH;
    const maxSkipped = Math.floor(room / skippedMessageLength(this.#type));
    const skipped = new Map<number, SkippedMessage>();
    let count = 0;
    while (skipped.size < maxSkipped && count < MAX_CHUNKS) {
      const chunk = this.#outstanding.at(count);
      if (!chunk?.isSkippable) break;
      count++;
      const { message } = chunk;
      if (!message.unordered || this.#type === ChunkType.iForwardTsn) {
        skipped.set(2 * message.streamId + Number(message.unordered), message);
      }
      if (chunk.fence) break;
    }
    if (count === 0) return;

    const newCumulativeTsn = tsnAfter(cumulativeTsnAck, count);
    packet.add(encodeForwardTsn(this.#type, { newCumulativeTsn, skipped: [...skipped.values()] }));
    this.#due = false;
    this.#sentAt = now;
    this.#paths.current.noteTransmission(now);
  }
}
