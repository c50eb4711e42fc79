import { protocolViolation } from '../errors.ts';
import type { DataChunk } from '../packet/data.ts';
import { type KeyId, type Tsn, tsnDistance } from '../packet/numbers.ts';
import { HELD_CHUNK_BYTES, MESSAGE_BYTES } from './bookkeeping.ts';
import type { Delivery } from './delivery.ts';
import type { HeldChunk, IncomingMessage } from './incoming-message.ts';
import type { IncomingStreams } from './incoming-streams.ts';
import type { Reassembly } from './reassembly.ts';

/**
 * DATA: the fragments of a message have consecutive TSNs (RFC 9260 §6.9). The tables are keyed by
 * `tsn | 0`, which V8 keeps unboxed.
 */
export class ReassemblyByTsn implements Reassembly {
  readonly #streams: IncomingStreams;
  readonly #delivery: Delivery;
  /** Unfinished messages, by the TSN that continues them. */
  readonly #heads = new Map<number, IncomingMessage>();
  /** Fragments that no head has reached yet. */
  readonly #orphans = new Map<number, HeldChunk>();
  #settled: Tsn;

  constructor(streams: IncomingStreams, delivery: Delivery, cumulativeTsn: Tsn) {
    this.#streams = streams;
    this.#delivery = delivery;
    this.#settled = cumulativeTsn;
  }

  get bookkeeping(): number {
    return this.#heads.size * MESSAGE_BYTES + this.#orphans.size * HELD_CHUNK_BYTES;
  }

  add(chunk: DataChunk, keyId: KeyId | undefined): void {
    if (this.#streams.deliverAtOnce(chunk, keyId)) return;
    const message = chunk.beginning ? this.#begin(chunk, keyId) : take(this.#heads, chunk.tsn);
    if (!message) {
      this.#orphans.set(chunk.tsn | 0, this.#delivery.hold(chunk, keyId));
      return;
    }
    let last = chunk;
    this.#append(message, chunk, keyId);
    while (!last.ending) {
      const orphan = take(this.#orphans, last.tsn + 1);
      if (!orphan) break;
      last = orphan.chunk;
      this.#append(message, last, orphan.keyId);
    }
    if (!last.ending) this.#heads.set((last.tsn + 1) | 0, message);
    this.#streams.progress(message, chunk.messageNumber);
  }

  /** RFC 3758 §3.6: what still lacks a neighbour below the cumulative TSN will never have it. */
  settleThrough(cumulativeTsn: Tsn): void {
    const settled = this.#settled;
    const count = tsnDistance(cumulativeTsn, settled);
    if (count <= 0) return;
    this.#settled = cumulativeTsn;
    // Whichever is shorter, so that the length of a FORWARD TSN's jump costs nothing.
    if (count <= this.#heads.size + this.#orphans.size) {
      for (let step = 1; step <= count; step++) this.#giveUp(settled + step);
    } else if (this.#heads.size + this.#orphans.size > 0) {
      for (const tsn of [...this.#heads.keys(), ...this.#orphans.keys()]) {
        if (tsnDistance(tsn as Tsn, cumulativeTsn) <= 0) this.#giveUp(tsn);
      }
    }
  }

  close(): void {
    for (const tsn of [...this.#heads.keys(), ...this.#orphans.keys()]) this.#giveUp(tsn);
  }

  #giveUp(tsn: number): void {
    const head = take(this.#heads, tsn);
    if (head) this.#delivery.abandon(head);
    const orphan = take(this.#orphans, tsn);
    if (orphan) this.#delivery.drop(orphan.chunk);
  }

  #begin(chunk: DataChunk, keyId: KeyId | undefined): IncomingMessage {
    const message = this.#streams.messageOf(chunk, keyId);
    if (message.waitingBytes > 0 || message.messageId !== undefined) {
      throw protocolViolation(`two messages of stream ${chunk.streamId} have the same number`);
    }
    return message;
  }

  #append(message: IncomingMessage, chunk: DataChunk, keyId: KeyId | undefined): void {
    if (chunk.streamId !== message.streamId || chunk.unordered !== message.unordered) {
      throw protocolViolation(`TSN ${chunk.tsn} does not continue the message before it`);
    }
    this.#delivery.append(message, chunk, keyId);
  }
}

function take<Value>(table: Map<number, Value>, tsn: number): Value | undefined {
  const value = table.get(tsn | 0);
  if (value) table.delete(tsn | 0);
  return value;
}
