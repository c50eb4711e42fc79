import { copyBytes } from '@sealane/wire';

const MAX_RECORDS = 32;
const MAX_BYTES = 32 * 1024;

/** Records that overtook the handshake on datagrams, held until it has caught up. */
export class EarlyRecords {
  #records: Uint8Array[] = [];
  #bytes = 0;

  get length(): number {
    return this.#records.length;
  }

  /** Keeps a copy. False if there is no room. */
  hold(record: Uint8Array): boolean {
    if (this.length === MAX_RECORDS || this.#bytes + record.length > MAX_BYTES) return false;
    this.#records.push(copyBytes(record));
    this.#bytes += record.length;
    return true;
  }

  takeAll(): Uint8Array[] {
    const records = this.#records;
    this.#records = [];
    this.#bytes = 0;
    return records;
  }
}
