import { setTimeout as sleep } from 'node:timers/promises';
import { createInbox, type Msg, type NatsConnection, type Payload } from '@nats-io/transport-node';
import { SealaneError } from '@sealane/runtime';
import type { BusLog } from '../../bus.ts';
import { busClosed, busUnavailable } from '../../errors.ts';
import type { Streams } from './streams.ts';

/** In milliseconds. */
export interface Timing {
  /** Between heartbeats, and between checks of the streams. */
  readonly tick: number;
  /** The wait for one answer. */
  readonly request: number;
  /** How long a call waits for NATS to come back. */
  readonly patience: number;
}

const RETRY_DELAY = 100;

/** How much that needs no answer may be on its way to a server that is slow to read. */
const MAX_UNCONFIRMED_BYTES = 16 * 1024 * 1024;
const CONFIRM_EVERY = 1024 * 1024;

type State =
  | { readonly name: 'up'; readonly epoch: string }
  | { readonly name: 'down' }
  | { readonly name: 'closed' };

export interface LinkParts {
  readonly connection: NatsConnection;
  readonly streams: Streams;
  readonly epoch: string;
  readonly inbox: string;
  readonly timing: Timing;
  readonly log: BusLog;
  /** NATS is back, or the epoch is new: anything may have been missed. */
  onRecovery(): void;
}

/** Knows whether NATS and the streams can be used, and bounds every wait for them. */
export class Link {
  readonly #parts: LinkParts;
  readonly #stateWatchers = new Set<() => void>();
  #state: State;
  #connected = true;
  #check: object | undefined;
  #maxPayload = 0;
  #unconfirmedBytes = 0;
  #bytesSincePing = 0;
  #nextReport = 0;

  constructor(parts: LinkParts) {
    this.#parts = parts;
    this.#state = { name: 'up', epoch: parts.epoch };
    void this.#followStatus();
  }

  /** Whether core NATS works, which it can without JetStream. */
  get connected(): boolean {
    return this.#connected;
  }

  /** None unless the link is up. */
  get epoch(): string | undefined {
    return this.#state.name === 'up' ? this.#state.epoch : undefined;
  }

  get maxPayload(): number {
    this.#maxPayload = this.#parts.connection.info?.max_payload ?? this.#maxPayload;
    return this.#maxPayload;
  }

  checkOpen(): void {
    if (this.#state.name === 'closed') throw busClosed();
  }

  /** Runs an operation that is safe to repeat until it works, or patience ends. */
  async retry<Result>(operation: (epoch: string) => Promise<Result>): Promise<Result> {
    const deadline = performance.now() + this.#parts.timing.patience;
    let cause: unknown;
    do {
      this.checkOpen();
      const { epoch } = this;
      if (epoch === undefined) {
        await this.#nextState(deadline - performance.now());
        continue;
      }
      try {
        return await this.#unlessStateChanges(operation(epoch));
      } catch (error) {
        if (error instanceof SealaneError) throw error;
        cause = error;
        void this.check();
        await sleep(RETRY_DELAY);
      }
    } while (performance.now() < deadline);
    this.checkOpen();
    if (cause) this.#report(cause);
    throw busUnavailable('the gateway cannot use NATS', cause);
  }

  /** Resolves once the server has handled all that was sent, and we all that it sent before. */
  flush(): Promise<void> {
    return this.retry(() => this.#parts.connection.flush());
  }

  /** Best effort. The client would buffer without bound, and throw at what is too large. */
  send(subject: string, payload: Payload): void {
    if (!this.#connected || Buffer.byteLength(payload) > this.maxPayload) return;
    this.#parts.connection.publish(subject, payload);
  }

  /** Like `send`, for what peers cause: dropped while the server is behind. */
  sendOrShed(subject: string, payload: Uint8Array): void {
    if (!this.#connected || this.#unconfirmedBytes > MAX_UNCONFIRMED_BYTES) return;
    this.send(subject, payload);
    this.#unconfirmedBytes += payload.length;
    this.#bytesSincePing += payload.length;
    if (this.#bytesSincePing < CONFIRM_EVERY) return;
    const bytes = this.#bytesSincePing;
    this.#bytesSincePing = 0;
    const confirm = (): void => {
      this.#unconfirmedBytes -= bytes;
    };
    this.#parts.connection.flush().then(confirm, confirm);
  }

  /** Returns what ends the subscription. */
  listen(subject: string, handle: (message: Msg) => void): () => void {
    this.checkOpen();
    const { connection, log } = this.#parts;
    const subscription = connection.subscribe(subject, {
      callback: (error, message) => {
        try {
          if (!error) handle(message);
        } catch (fault) {
          // The client would stop reading, with its connection still open.
          log.error({ err: fault }, 'could not handle a message from NATS');
        }
      },
    });
    return () => subscription.unsubscribe();
  }

  /**
   * Sends a request with many replies, which `take` gets in step with all other messages until it
   * returns true. Resolves to false if they stop coming before that.
   */
  gather(subject: string, request: object, take: (reply: Msg) => boolean): Promise<boolean> {
    const { connection, inbox, timing } = this.#parts;
    return new Promise((resolve) => {
      const reply = createInbox(inbox);
      const stop = this.listen(reply, (message) => (take(message) ? end(true) : timer.refresh()));
      const timer = setTimeout(() => end(false), timing.request).unref();
      const end = (complete: boolean): void => {
        clearTimeout(timer);
        stop();
        resolve(complete);
      };
      connection.publish(subject, JSON.stringify(request), { reply });
    });
  }

  /** Looks at the streams, unless a look is under way. */
  async check(): Promise<void> {
    if (this.#check || !this.#connected) return;
    const check = {};
    this.#check = check;
    const outcome = await this.#parts.streams.check().catch((error: unknown) => ({ error }));
    if (this.#check !== check) return;
    this.#check = undefined;
    if (typeof outcome === 'string') this.#goUp(outcome);
    else this.#goDown(outcome.error);
  }

  async close(): Promise<void> {
    const { connection, timing } = this.#parts;
    const wasConnected = this.#connected;
    this.#disconnect();
    this.#enter({ name: 'closed' });
    // Neither returns while a frozen server holds the connection open.
    const bounded = (step: Promise<void>): Promise<void> =>
      Promise.race([step.catch(() => {}), sleep(timing.tick, undefined, { ref: false })]);
    if (wasConnected) await bounded(connection.flush());
    await bounded(connection.close());
  }

  async #followStatus(): Promise<void> {
    const { connection, log } = this.#parts;
    for await (const status of connection.status()) {
      if (this.#state.name === 'closed') return;
      if (status.type === 'error') {
        log.warn({ reason: status.error.message }, 'NATS reports an error');
      } else if (status.type === 'reconnect') {
        this.#connected = true;
        void this.check();
      } else if (['disconnect', 'staleConnection', 'close'].includes(status.type)) {
        this.#disconnect();
        this.#goDown(status.type);
      }
    }
  }

  /** Once a tick at most, since a full disk fails every peer's messages. */
  #report(cause: unknown): void {
    if (performance.now() < this.#nextReport) return;
    this.#nextReport = performance.now() + this.#parts.timing.tick;
    this.#parts.log.warn({ reason: String(cause) }, 'a request to NATS failed');
  }

  #disconnect(): void {
    this.#connected = false;
    this.#check = undefined;
  }

  #goUp(epoch: string): void {
    if (this.epoch === epoch) return;
    this.#parts.log.info({ epoch }, 'NATS is ready');
    this.#enter({ name: 'up', epoch });
    this.#parts.onRecovery();
  }

  #goDown(reason: unknown): void {
    if (this.#state.name !== 'up') return;
    this.#parts.log.warn({ reason: String(reason) }, 'NATS is away');
    this.#enter({ name: 'down' });
  }

  #enter(state: State): void {
    this.#state = state;
    for (const watcher of this.#stateWatchers) watcher();
    this.#stateWatchers.clear();
  }

  #nextState(timeout: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#stateWatchers.delete(end);
        resolve();
      };
      const timer = setTimeout(end, timeout);
      this.#stateWatchers.add(end);
    });
  }

  /** The client leaves a request that a lost connection took with it to its timeout. */
  #unlessStateChanges<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const interrupt = (): void => reject(new Error('NATS went away'));
      this.#stateWatchers.add(interrupt);
      work.then(resolve, reject).finally(() => this.#stateWatchers.delete(interrupt));
    });
  }
}
