import { paddedToFour, Queue } from '@sealane/wire';
import { ChunkType, encodeChunk } from './packet/chunk.ts';
import { type Cause, encodeError } from './packet/error.ts';
import type { PacketWriter } from './packet-writer.ts';

const MAX_CHUNKS = 32;

/** Answers that are sent once. If one is lost, or dropped because too many wait, the peer asks again. */
export class ControlQueue {
  readonly #chunks = new Queue<Uint8Array>();
  #cookieAckDue = false;
  #room = 0;

  get waiting(): Uint8Array[] {
    return [...this.#chunks];
  }

  /** RFC 9260 §12.4: the answers to one packet must fit in one packet, which has this much room. */
  beginAnswers(room: number): void {
    this.#room = room;
  }

  push(chunk: Uint8Array): void {
    const length = paddedToFour(chunk.length);
    if (this.#chunks.length >= MAX_CHUNKS || length > this.#room) return;
    this.#room -= length;
    this.#chunks.push(chunk);
  }

  pushError(cause: Cause): void {
    this.push(encodeError(cause));
  }

  acknowledgeCookie(): void {
    this.#cookieAckDue = true;
  }

  /** Call it on an empty packet: COOKIE ACK must come first (RFC 9260 §5.1). */
  write(packet: PacketWriter): void {
    if (this.#cookieAckDue) packet.add(encodeChunk(ChunkType.cookieAck));
    this.#cookieAckDue = false;
    for (let chunk = this.#chunks.at(0); chunk; chunk = this.#chunks.at(0)) {
      // One that is too long for any packet is dropped.
      if (!packet.add(chunk) && !packet.isEmpty) return;
      this.#chunks.shift();
    }
  }
}
