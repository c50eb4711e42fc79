import { serialAdd32, serialDistance32 } from '@sealane/wire';
import { protocolViolation } from '../errors.ts';
import type { DataChunk } from '../packet/data.ts';
import type { KeyId } from '../packet/numbers.ts';
import { HELD_CHUNK_BYTES } from './bookkeeping.ts';
import type { Delivery } from './delivery.ts';
import type { HeldChunk, IncomingMessage } from './incoming-message.ts';
import type { IncomingStreams } from './incoming-streams.ts';
import type { Reassembly } from './reassembly.ts';

/** I-DATA: a fragment names its message and its place in it (RFC 8260 §2.2.3). */
export class ReassemblyByIdentifier implements Reassembly {
  readonly #streams: IncomingStreams;
  readonly #delivery: Delivery;

  constructor(streams: IncomingStreams, delivery: Delivery) {
    this.#streams = streams;
    this.#delivery = delivery;
  }

  get bookkeeping(): number {
    return this.#delivery.earlyFragments * HELD_CHUNK_BYTES;
  }

  add(chunk: DataChunk, keyId: KeyId | undefined): void {
    if (this.#streams.deliverAtOnce(chunk, keyId)) return;
    const message = this.#streams.messageOf(chunk, keyId);
    if (message.state === 'abandoned') {
      this.#delivery.drop(chunk);
      return;
    }
    const { fragmentNumber } = chunk;
    const distance = serialDistance32(fragmentNumber, message.nextFragment);
    if (distance < 0 || message.state === 'complete' || message.early?.has(fragmentNumber)) {
      throw protocolViolation(`a fragment on stream ${chunk.streamId} came under two TSNs`);
    }
    if (distance > 0) {
      message.early ??= new Map();
      message.early.set(fragmentNumber, this.#delivery.hold(chunk, keyId));
      this.#delivery.earlyFragments++;
      return;
    }
    this.#delivery.append(message, chunk, keyId);
    for (let held = stepOn(message); held; held = stepOn(message)) {
      this.#delivery.earlyFragments--;
      this.#delivery.append(message, held.chunk, held.keyId);
    }
    this.#streams.progress(message, chunk.messageNumber);
  }
}

/** Moves on to the next fragment, and takes it if it has come early. */
function stepOn(message: IncomingMessage): HeldChunk | undefined {
  message.nextFragment = serialAdd32(message.nextFragment, 1);
  const held = message.early?.get(message.nextFragment);
  message.early?.delete(message.nextFragment);
  return held;
}
