import { Queue } from '@sealane/wire';
import { ChunkType, encodeChunk } from './packet/chunk.ts';
import { type Cause, encodeError } from './packet/error.ts';
import type { PacketWriter } from './packet-writer.ts';

const MAX_CHUNKS = 32;

/** Answers that are sent once. If one is lost, or dropped because too many wait, the peer asks again. */
export class ControlQueue {
  readonly #chunks = new Queue<Uint8Array>();
  #cookieAckDue = false;

  push(chunk: Uint8Array): void {
    if (this.#chunks.length < MAX_CHUNKS) this.#chunks.push(chunk);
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
