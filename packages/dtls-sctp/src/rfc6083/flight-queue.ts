import { ContentType, type DtlsConnection } from '@sealane/dtls';
import { Queue } from '@sealane/wire';
import { pollRecord } from '../connections/connection.ts';
import { outOfResources } from '../errors.ts';
import type { MessageSealer } from '../send/message-sealer.ts';
import { MAX_UNSETTLED_MESSAGES, type ProtocolLane } from '../send/protocol-lane.ts';

/**
 * Holds DTLS's own records until they may go on stream 0 (RFC 6083 §4.4). ChangeCipherSpec waits
 * until everything before it is acknowledged (§4.7). The others wait for user messages too, since
 * OpenSSL takes one that a hello has overtaken for a fatal error.
 */
export class FlightQueue {
  readonly #lane: ProtocolLane;
  readonly #sealer: MessageSealer;
  readonly #records = new Queue<Uint8Array>();

  constructor(lane: ProtocolLane, sealer: MessageSealer) {
    this.#lane = lane;
    this.#sealer = sealer;
  }

  get isEmpty(): boolean {
    return this.#records.length === 0;
  }

  get allSettled(): boolean {
    return this.isEmpty && this.#lane.allSettled;
  }

  collect(dtls: DtlsConnection, now: number): void {
    for (let record = pollRecord(dtls, now); record; record = pollRecord(dtls, now)) {
      if (this.#records.length >= MAX_UNSETTLED_MESSAGES) {
        throw outOfResources(`${MAX_UNSETTLED_MESSAGES} DTLS messages wait to be sent`);
      }
      this.#records.push(record);
    }
  }

  /** Returns true if ChangeCipherSpec was among what went, under `oldKeyId`. Finished follows it. */
  advance(oldKeyId: number): boolean {
    if (this.isEmpty || !this.#sealer.allSettled) return false;
    let hasChanged = false;
    for (let record = this.#records.at(0); record; record = this.#records.at(0)) {
      const changes = record[0] === ContentType.changeCipherSpec;
      if (changes && !this.#lane.allSettled) break;
      hasChanged ||= changes;
      this.#records.shift();
      this.#lane.sendRecord(record, changes ? oldKeyId : undefined);
    }
    return hasChanged;
  }

  /** For a fatal alert, after which nothing is left to protect. */
  sendAtOnce(): void {
    for (let record = this.#records.shift(); record; record = this.#records.shift()) {
      this.#lane.sendRecord(record, undefined);
    }
  }
}
