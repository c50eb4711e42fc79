const FACTOR = 3;

/** RFC 9147 §5.1: an address that may be forged gets at most three times what came from it. */
export class AmplificationLimit {
  #allowance: number;

  constructor(applies: boolean) {
    this.#allowance = applies ? 0 : Number.POSITIVE_INFINITY;
  }

  /** The bytes that may be sent now. */
  get allowance(): number {
    return this.#allowance;
  }

  countReceived(length: number): void {
    this.#allowance += FACTOR * length;
  }

  countSent(length: number): void {
    this.#allowance -= length;
  }

  lift(): void {
    this.#allowance = Number.POSITIVE_INFINITY;
  }
}
