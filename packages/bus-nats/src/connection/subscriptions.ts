import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import type { BusLog } from '@sealane/rooms';

/** One subject that the gateway listens to. */
export interface Listener {
  /** Whether the server is known to have taken the subscription. */
  readonly accepted: boolean;
  stop(): void;
}

interface Held {
  readonly subject: string;
  readonly handle: (message: Msg) => void;
  subscription?: Subscription;
}

/**
 * Knows which subscriptions the server has taken. NATS acknowledges none, but it reports a refusal
 * before it answers the next ping.
 */
export class Subscriptions {
  readonly #connection: NatsConnection;
  readonly #log: BusLog;
  readonly #all = new Set<Held>();
  readonly #refused = new Set<Held>();
  /** Each has a mark of its own, so that a ping vouches for none that was sent again after it. */
  readonly #unconfirmed = new Map<Held, object>();
  readonly #everAccepted = new WeakSet<Held>();
  #isRestoring = false;

  constructor(connection: NatsConnection, log: BusLog) {
    this.#connection = connection;
    this.#log = log;
  }

  /** Whether the server refuses a subscription on which somebody already relies. */
  get deaf(): boolean {
    return [...this.#refused].some((held) => this.#everAccepted.has(held));
  }

  listen(subject: string, handle: (message: Msg) => void): Listener {
    const held: Held = { subject, handle };
    this.#all.add(held);
    this.#subscribe(held);
    const isAccepted = (): boolean => !this.#refused.has(held) && !this.#unconfirmed.has(held);
    return {
      get accepted() {
        return isAccepted();
      },
      stop: () => {
        held.subscription?.unsubscribe();
        this.#all.delete(held);
        this.#refused.delete(held);
        this.#unconfirmed.delete(held);
      },
    };
  }

  /** Learns the fate of all subscriptions so far. */
  async confirm(): Promise<void> {
    const sent = [...this.#unconfirmed];
    if (sent.length === 0) return;
    await this.#connection.flush();
    // The client passes on the server's errors through a queue.
    await nextTurn();
    for (const [held, mark] of sent) {
      if (this.#unconfirmed.get(held) !== mark) continue;
      this.#unconfirmed.delete(held);
      this.#everAccepted.add(held);
    }
  }

  /** The client will subscribe again, perhaps to a server with other limits. */
  handleDisconnection(): void {
    for (const held of this.#all) if (!this.#refused.has(held)) this.#unconfirmed.set(held, {});
  }

  /** The server does not say which subscription was one too many, so it may be any recent one. */
  handleLimit(): void {
    for (const held of this.#unconfirmed.keys()) this.#refuse(held);
  }

  /** Tries the refused ones in turn until one fails. Resolves to whether any came back. */
  async restore(): Promise<boolean> {
    if (this.#isRestoring) return false;
    this.#isRestoring = true;
    let restored = false;
    try {
      await this.confirm();
      for (const held of this.#refused) {
        this.#subscribe(held);
        await this.confirm();
        if (this.#refused.has(held)) break;
        restored = true;
      }
    } catch {
      // The connection is lost, and the next one starts afresh.
    }
    this.#isRestoring = false;
    return restored;
  }

  #subscribe(held: Held): void {
    held.subscription = this.#connection.subscribe(held.subject, {
      callback: (error, message) => {
        try {
          if (error) this.#refuse(held);
          else held.handle(message);
        } catch (fault) {
          // The client would stop reading, with its connection still open.
          this.#log.error({ err: fault }, 'could not handle a message from NATS');
        }
      },
    });
    this.#refused.delete(held);
    this.#unconfirmed.set(held, {});
  }

  #refuse(held: Held): void {
    held.subscription?.unsubscribe();
    this.#unconfirmed.delete(held);
    if (this.#all.has(held)) this.#refused.add(held);
  }
}
