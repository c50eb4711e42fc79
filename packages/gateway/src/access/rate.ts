import type { Limits } from '../limits.ts';

type Rates = Pick<Limits, 'messagesPerSecond' | 'bytesPerSecond'>;

/**
 * Two token buckets, each holding one second's worth. A charge may run into debt, so a message
 * larger than the bucket passes, and is paid for afterwards.
 */
export class Rate {
  readonly #rates: Rates;
  #messages: number;
  #bytes: number;
  #updatedAt = performance.now();

  constructor(rates: Rates) {
    this.#rates = rates;
    this.#messages = rates.messagesPerSecond;
    this.#bytes = rates.bytesPerSecond;
  }

  /** Milliseconds until another message is allowed. */
  delay(): number {
    const { messagesPerSecond, bytesPerSecond } = this.#rates;
    const now = performance.now();
    const seconds = (now - this.#updatedAt) / 1000;
    this.#updatedAt = now;
    this.#messages = Math.min(messagesPerSecond, this.#messages + seconds * messagesPerSecond);
    this.#bytes = Math.min(bytesPerSecond, this.#bytes + seconds * bytesPerSecond);
    const owed = Math.max((1 - this.#messages) / messagesPerSecond, -this.#bytes / bytesPerSecond);
    return Math.max(0, owed * 1000);
  }

  charge(bytes: number, messages = 1): void {
    this.#messages -= messages;
    this.#bytes -= bytes;
  }
}

/** The rates of HTTP callers, which outlast a request. When it is full, the idlest is forgotten. */
export class RateTable {
  readonly #limits: Rates & Pick<Limits, 'maxPeers'>;
  readonly #rates = new Map<string, Rate>();

  constructor(limits: Rates & Pick<Limits, 'maxPeers'>) {
    this.#limits = limits;
  }

  find(key: string): Rate | undefined {
    return this.#rates.get(key);
  }

  get(key: string): Rate {
    const rate = this.#rates.get(key) ?? new Rate(this.#limits);
    this.#rates.delete(key);
    this.#rates.set(key, rate);
    if (this.#rates.size > this.#limits.maxPeers) {
      const [idlest] = this.#rates.keys();
      this.#rates.delete(idlest);
    }
    return rate;
  }
}
