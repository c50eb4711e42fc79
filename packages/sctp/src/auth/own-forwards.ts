import { type KeyId, type Tsn, tsnDistance } from '../packet/numbers.ts';

interface Span {
  readonly first: Tsn;
  length: number;
}

/**
 * The TSNs that our own FORWARD TSNs have named under each key. One key signs both directions, and
 * a receiver follows a FORWARD TSN however far ahead it points, so ours must be known if they return.
 */
export class OwnForwards {
  readonly #spans = new Map<KeyId, Span>();

  note(keyId: KeyId, tsn: Tsn): void {
    const span = this.#spans.get(keyId);
    if (span) span.length = Math.max(span.length, offsetIn(span, tsn));
    else this.#spans.set(keyId, { first: tsn, length: 0 });
  }

  mayInclude(keyId: KeyId, tsn: Tsn): boolean {
    const span = this.#spans.get(keyId);
    return span !== undefined && offsetIn(span, tsn) <= span.length;
  }

  forget(keyId: KeyId): void {
    this.#spans.delete(keyId);
  }
}

/** Unsigned: a key can cover more than half of the TSNs. */
function offsetIn({ first }: Span, tsn: Tsn): number {
  return tsnDistance(tsn, first) >>> 0;
}
