import { copyBytes } from '@sealane/wire';
import { outOfResources } from '../errors.ts';
import { HandshakeRate } from './handshake-rate.ts';

/** A ClientHello is one record, unless the peer cuts it up. */
const MAX_WAITING_RECORDS = 16;

/**
 * Holds the peer's ClientHello until we can answer it, and limits how often we do (draft §9.1).
 * One that comes too soon waits, and traffic goes on under the old connection meanwhile.
 */
export class HelloGate {
  readonly #rate: HandshakeRate;
  #records: Uint8Array[] = [];

  constructor(maxPerSecond?: number) {
    this.#rate = new HandshakeRate(maxPerSecond);
  }

  get isWaiting(): boolean {
    return this.#records.length > 0;
  }

  hold(record: Uint8Array): void {
    if (this.#records.length >= MAX_WAITING_RECORDS) {
      throw outOfResources(`${MAX_WAITING_RECORDS} ClientHello records await an answer`);
    }
    this.#records.push(copyBytes(record));
  }

  /** The waiting records, if the rate allows a handshake now. */
  admit(now: number): readonly Uint8Array[] | undefined {
    if (!this.#rate.admit(now)) return undefined;
    const records = this.#records;
    this.clear();
    return records;
  }

  clear(): void {
    this.#records = [];
    this.#rate.stopWaiting();
  }

  nextDeadline(): number {
    return this.#rate.nextDeadline();
  }
}
