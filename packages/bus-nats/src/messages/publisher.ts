import type { Position, RoomMessage } from '@sealane/rooms';
import { digest, randomName } from '@sealane/rooms';
import type { Streams } from '../connection/streams.ts';
import type { RoomToken } from '../subjects.ts';
import { encodeMessage } from './format.ts';
import type { Ledger } from './ledger.ts';
import { Outbox } from './outbox.ts';
import type { StallFence } from './stall-fence.ts';
import type { Store } from './store.ts';

/** Takes a message from the call to its acknowledgement. */
export class Publisher {
  readonly #store: Store;
  readonly #ledger: Ledger;
  readonly #streams: Streams;
  readonly #fence: StallFence;
  readonly #outbox = new Outbox();
  readonly #idPrefix = randomName();
  #unkeyed = 0;

  constructor(store: Store, ledger: Ledger, streams: Streams, fence: StallFence) {
    this.#store = store;
    this.#ledger = ledger;
    this.#streams = streams;
    this.#fence = fence;
  }

  async publish(room: RoomToken, message: RoomMessage, key: string | undefined): Promise<Position> {
    const payload = encodeMessage(message);
    this.#store.checkSize(payload);
    // A digest is safe in a header, and scopes the key to its room.
    const keyId = key === undefined ? undefined : digest(room + key);
    const id = keyId ?? `${this.#idPrefix}.${++this.#unkeyed}`;
    const sender = room + message.sender.id;
    const guard = key === undefined ? undefined : this.#fence.guard(sender);
    guard?.();
    const position = await this.#outbox.send(sender, keyId, payload.length, () =>
      this.#store.append(room, payload, id, guard),
    );
    this.#streams.saw(position);
    // The sender's next message is on its way meanwhile.
    await this.#ledger.record(room, position, id);
    return position;
  }

  tick(): void {
    this.#outbox.forgetOldDebts();
  }
}
