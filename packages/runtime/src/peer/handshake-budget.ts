import { SealaneError } from '@sealane/wire';
import { type Holder, MemoryBudget } from './memory-budget.ts';

const LEAST_BYTES = 32 * 1024 * 1024;

/** Enough for a handshake with a long chain, and the first data behind it. */
const BYTES_A_PEER = 32 * 1024;

function tooMuchPendingData(): SealaneError {
  const message = 'peers that are not yet authenticated have sent too much: try again later';
  return new SealaneError('ERR_TOO_MUCH_PENDING_DATA', message);
}

interface Account extends Holder {
  received: number;
}

/**
 * Bounds what all peers together make a listener hold before they are authenticated. Each counts
 * for all that it has sent, or for the memory that this takes if that is more.
 */
export class HandshakeBudget<Session extends { readonly heldBytes: number }> {
  readonly #budget: MemoryBudget;
  readonly #accounts = new Map<Session, Account>();

  /** A DTLS 1.3 client may fill its window while its certificate is being judged. */
  constructor(maxPendingPeers: number, receiveWindow: number) {
    const limit = Math.max(LEAST_BYTES, maxPendingPeers * BYTES_A_PEER, 2 * receiveWindow);
    this.#budget = new MemoryBudget(limit);
  }

  open(session: Session, peer: { refuse(error: SealaneError): void }): void {
    this.#accounts.set(session, {
      received: 0,
      get heldBytes(): number {
        return Math.max(this.received, session.heldBytes);
      },
      evict: () => peer.refuse(tooMuchPendingData()),
    });
  }

  /** Does nothing for a session without an account. */
  charge(session: Session, length: number): void {
    const account = this.#accounts.get(session);
    if (!account) return;
    account.received += length;
    this.#budget.review(account);
  }

  /** Its handshake is over, one way or the other. Returns whether it had an account. */
  close(session: Session): boolean {
    const account = this.#accounts.get(session);
    if (account) this.#budget.remove(account);
    return this.#accounts.delete(session);
  }
}
