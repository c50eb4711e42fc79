import { LazySet, type Queue } from '@sealane/wire';
import type { KeyId } from '../packet/numbers.ts';
import type { SctpEvent } from '../types.ts';
import type { KeyRing } from './key-ring.ts';

const SACK_INTERVAL = 100;

/** Follows the keys under which the peer's packets come. */
export class KeyWatch {
  readonly #events: Queue<SctpEvent>;
  readonly #keys: KeyRing;
  readonly #seen = new LazySet<KeyId>();
  #nextSackAt = Number.NEGATIVE_INFINITY;

  constructor(events: Queue<SctpEvent>, keys: KeyRing) {
    this.#keys = keys;
    this.#events = events;
  }

  noteVerified(keyId: KeyId): void {
    if (this.#seen.has(keyId)) return;
    this.#seen.add(keyId);
    if (this.#keys.mistakenSecret(keyId)) this.#keys.forgetMistaken();
    this.#events.push({ type: 'peer-used-key', keyId });
  }

  noteMistaken(keyId: KeyId): void {
    this.#keys.forgetMistaken();
    this.#events.push({ type: 'peer-mistook-key', keyId });
  }

  forget(keyId: KeyId): void {
    this.#seen.delete(keyId);
  }

  /**
   * Whether to answer a packet under a key that we do not hold with a SACK. A peer that missed the
   * SACK for its last chunk under a retired key would otherwise send that chunk for ever.
   */
  shouldAnswerUnknownKey(now: number): boolean {
    if (now < this.#nextSackAt) return false;
    this.#nextSackAt = now + SACK_INTERVAL;
    return true;
  }
}
