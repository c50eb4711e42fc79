import type { Position, RoomMessage } from '../../bus.ts';
import { digest, randomName } from '../../names.ts';
import type { Streams } from '../connection/streams.ts';
import type { RoomToken } from '../subjects.ts';
import { encodeMessage } from './format.ts';
import type { Ledger } from './ledger.ts';
import { Outbox } from './outbox.ts';
import type { Store } from './store.ts';

/** Takes a message from the call to its acknowledgement. */
export class Publisher {
  readonly #store: Store;
  readonly #ledger: Ledger;
  readonly #streams: Streams;
  readonly #outbox = new Outbox();
  readonly #idPrefix = randomName();
  #unkeyed = 0;

  constructor(store: Store, ledger: Ledger, streams: Streams) {
    this.#store = store;
    this.#ledger = ledger;
    this.#streams = streams;
  }

  async publish(room: RoomToken, message: RoomMessage, key: string | undefined): Promise<Position> {
    const payload = encodeMessage(message);
    this.#store.checkSize(payload);
    // A digest is safe in a header, and scopes the key to its room.
    const keyId = key === undefined ? undefined : digest(room + key);
    const id = keyId ?? `${this.#idPrefix}.${++this.#unkeyed}`;
    const position = await this.#outbox.send(room + message.sender.id, keyId, payload.length, () =>
      this.#store.append(room, payload, id),
    );
    this.#streams.saw(position);
    // The sender's next message is on its way meanwhile.
    await this.#ledger.record(room, position);
    return position;
  }

  tick(): void {
    this.#outbox.forgetOldDebts();
  }
}
