/** Enough for a handshake with a long chain, and the first data behind it. */
export const OWN_BYTES = 32 * 1024;
export const SHARED_BYTES = 32 * 1024 * 1024;

/**
 * Bounds what all peers together may send before they are authenticated, and so what they can make
 * a listener hold. Each has a little of its own, which no other can take from it. The shared part
 * is for DTLS 1.3 clients, which may fill their window while their certificate is being judged.
 */
export class HandshakeBudget<Member> {
  readonly #received = new Map<Member, number>();
  #available: number;

  constructor(receiveWindow: number) {
    this.#available = Math.max(SHARED_BYTES, 2 * receiveWindow);
  }

  /** False if this packet is one too many. */
  charge(member: Member, length: number): boolean {
    const before = this.#received.get(member) ?? 0;
    const borrowed = excess(before + length) - excess(before);
    if (borrowed > this.#available) return false;
    this.#available -= borrowed;
    this.#received.set(member, before + length);
    return true;
  }

  /** Its handshake is over, one way or the other. */
  refund(member: Member): void {
    this.#available += excess(this.#received.get(member) ?? 0);
    this.#received.delete(member);
  }
}

function excess(received: number): number {
  return Math.max(received - OWN_BYTES, 0);
}
