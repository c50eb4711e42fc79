import { busBusy, busUnavailable, DUPLICATE_WINDOW } from '@sealane/rooms';

export const MAX_WAITING_BYTES = 64 * 1024 * 1024;
/** What a waiting message costs beyond its payload. */
const OVERHEAD = 1024;

const MAX_OWED_KEYS = 200_000;
const MAX_OWED_KEYS_OF_SENDER = 1024;

interface Lane {
  /** Settles when the sender's last message has. */
  tail: Promise<unknown>;
  waiting: number;
}

interface Debt {
  /** The keys to be retried, each with its place in the sender's order. */
  readonly keys: { readonly key: string; readonly number: number }[];
  readonly expiry: number;
}

/**
 * Keeps each sender's messages in order. JetStream can refuse one message and store the next, so a
 * sender has one in flight, and nothing passes one that failed and may be retried.
 */
export class Outbox {
  readonly #lanes = new Map<string, Lane>();
  readonly #debts = new Map<string, Debt>();
  #count = 0;
  #waitingBytes = 0;
  #owedKeys = 0;

  send<Result>(
    sender: string,
    key: string | undefined,
    size: number,
    store: () => Promise<Result>,
  ): Promise<Result> {
    const number = this.#settle(sender, key) ?? ++this.#count;
    const refusal = this.#refusal(sender, number, size);
    const result = refusal ? Promise.reject(refusal) : this.#enqueue(sender, size, store);
    if (key === undefined) return result;
    if (refusal) this.#owe(sender, key, number);
    else result.catch(() => this.#owe(sender, key, number));
    return result;
  }

  /** A key that is no longer remembered cannot be retried safely, so nothing need wait for it. */
  forgetOldDebts(): void {
    const now = performance.now();
    for (const [sender, { keys, expiry }] of this.#debts) {
      if (expiry > now && this.#owedKeys < MAX_OWED_KEYS) return;
      this.#debts.delete(sender);
      this.#owedKeys -= keys.length;
    }
  }

  #refusal(sender: string, number: number, size: number): Error | undefined {
    const owed = this.#debts.get(sender)?.keys[0];
    if (owed && owed.number < number)
      return busUnavailable('an earlier message must be sent first');
    const full = this.#waitingBytes > 0 && this.#waitingBytes + size > MAX_WAITING_BYTES;
    return full ? busBusy() : undefined;
  }

  /** A failure passes down the chain, and so fails all that wait behind it. */
  #enqueue<Result>(sender: string, size: number, store: () => Promise<Result>): Promise<Result> {
    const lane = this.#lanes.get(sender) ?? { tail: Promise.resolve(), waiting: 0 };
    const result = lane.tail.then(store);
    const finish = (): void => {
      this.#waitingBytes -= size + OVERHEAD;
      if (--lane.waiting === 0) this.#lanes.delete(sender);
    };
    result.then(finish, finish);
    lane.tail = result;
    lane.waiting++;
    this.#lanes.set(sender, lane);
    this.#waitingBytes += size + OVERHEAD;
    return result;
  }

  /** If the key is the first that the sender owes, it takes its old place in the order. */
  #settle(sender: string, key: string | undefined): number | undefined {
    const keys = this.#debts.get(sender)?.keys;
    if (!keys || keys[0].key !== key) return undefined;
    if (keys.length === 1) this.#debts.delete(sender);
    this.#owedKeys--;
    return keys.shift()?.number;
  }

  #owe(sender: string, key: string, number: number): void {
    const debt = this.#debts.get(sender) ?? {
      keys: [],
      expiry: performance.now() + DUPLICATE_WINDOW,
    };
    const { keys } = debt;
    const full = keys.length === MAX_OWED_KEYS_OF_SENDER;
    if (full && number > keys[keys.length - 1].number) return;
    if (keys.some((owed) => owed.key === key)) return;
    keys.splice(keys.findLastIndex((owed) => owed.number < number) + 1, 0, { key, number });
    this.#debts.set(sender, debt);
    if (full) keys.pop();
    else if (++this.#owedKeys >= MAX_OWED_KEYS) this.forgetOldDebts();
  }
}
