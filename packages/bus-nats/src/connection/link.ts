import { setTimeout as sleep } from 'node:timers/promises';
import type { Msg, NatsConnection, Payload } from '@nats-io/transport-node';
import type { BusLog } from '@sealane/rooms';
import { busClosed, busUnavailable, randomName } from '@sealane/rooms';
import { SealaneError } from '@sealane/wire';
import { parseDelivery } from './delivery.ts';
import { JETSTREAM_SILENT } from './start-errors.ts';
import type { Streams } from './streams.ts';
import { type Listener, Subscriptions } from './subscriptions.ts';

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

const UNREACHABLE = 'the gateway cannot reach NATS';
const SUBSCRIPTION_REFUSED =
  "NATS refuses the gateway a subscription, because of max_subscriptions or its user's permissions";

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
  readonly #subscriptions: Subscriptions;
  /** One subscription takes the replies of all gatherings, so they work at max_subscriptions. */
  readonly #replyPrefix: string;
  readonly #gatherings = new Map<string, (reply: Msg) => void>();
  #state: State;
  #lastEpoch: string;
  #lastError: string | undefined;
  #connected = true;
  #check: object | undefined;
  #maxPayload = 0;
  #unconfirmedBytes = 0;
  #bytesSincePing = 0;
  #nextReport = 0;

  constructor(parts: LinkParts) {
    this.#parts = parts;
    this.#state = { name: 'up', epoch: parts.epoch };
    this.#lastEpoch = parts.epoch;
    this.#subscriptions = new Subscriptions(parts.connection, parts.log);
    this.#replyPrefix = `${parts.inbox}.${randomName()}.`;
    this.listen(`${this.#replyPrefix}*`, (reply) => {
      // A consumer's delivery keeps the subject under which it was stored.
      const id = parseDelivery(reply)?.consumer ?? reply.subject.slice(this.#replyPrefix.length);
      this.#gatherings.get(id)?.(reply);
    });
    void this.#followStatus();
  }

  /** Why the gateway should get no new callers, if it should not. */
  get trouble(): string | undefined {
    if (!this.#connected) return UNREACHABLE;
    if (this.#state.name !== 'up') return JETSTREAM_SILENT;
    return this.#subscriptions.deaf ? SUBSCRIPTION_REFUSED : undefined;
  }

  /** The last thing that the server refused without closing the connection, in its own words. */
  get lastError(): string | undefined {
    return this.#lastError;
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
    if (cause) this.#report(String(cause), 'a request to NATS failed');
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

  listen(subject: string, handle: (message: Msg) => void): Listener {
    this.checkOpen();
    return this.#subscriptions.listen(subject, handle);
  }

  /** Rejects unless the server has taken these subscriptions. */
  async confirm(listeners: readonly Listener[]): Promise<void> {
    const allAccepted = (): boolean => listeners.every(({ accepted }) => accepted);
    if (!allAccepted()) await this.retry(() => this.#subscriptions.confirm());
    if (!allAccepted()) throw busUnavailable(SUBSCRIPTION_REFUSED);
  }

  /**
   * Sends a request with many replies, which `take` gets in step with all other messages until it
   * returns true. Resolves to false if they stop coming before that. For a pull, `id` is the
   * consumer's name.
   */
  gather(
    subject: string,
    request: object,
    take: (reply: Msg) => boolean,
    id = randomName(),
  ): Promise<boolean> {
    const { connection, timing } = this.#parts;
    return new Promise((resolve) => {
      this.checkOpen();
      const timer = setTimeout(() => end(false), timing.request).unref();
      const end = (complete: boolean): void => {
        clearTimeout(timer);
        this.#gatherings.delete(id);
        resolve(complete);
      };
      this.#gatherings.set(id, (reply) => (take(reply) ? end(true) : timer.refresh()));
      connection.publish(subject, JSON.stringify(request), { reply: this.#replyPrefix + id });
    });
  }

  tick(): void {
    if (!this.#connected) return;
    void this.check();
    void this.#subscriptions.restore().then((restored) => restored && this.#parts.onRecovery());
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
    for await (const status of this.#parts.connection.status()) {
      if (this.#state.name === 'closed') return;
      if (status.type === 'error') {
        this.#lastError = status.error.message;
        if (/maximum subscriptions/i.test(this.#lastError)) this.#subscriptions.handleLimit();
        this.#report(this.#lastError, 'NATS reports an error');
      } else if (status.type === 'reconnect') {
        this.#connected = true;
        this.tick();
      } else if (['disconnect', 'staleConnection', 'close'].includes(status.type)) {
        this.#disconnect();
        this.#goDown(status.type);
      }
    }
  }

  /** Once a tick at most, since a full disk fails every peer's messages. */
  #report(reason: string, message: string): void {
    if (performance.now() < this.#nextReport) return;
    this.#nextReport = performance.now() + this.#parts.timing.tick;
    this.#parts.log.warn({ reason }, message);
  }

  #disconnect(): void {
    this.#connected = false;
    this.#check = undefined;
    this.#subscriptions.handleDisconnection();
  }

  #goUp(epoch: string): void {
    if (this.epoch === epoch) return;
    const { log } = this.#parts;
    if (epoch === this.#lastEpoch) log.info({ epoch }, 'NATS is ready');
    else
      log.warn(
        { epoch },
        'NATS is ready, but has lost or renumbered messages: the history begins again',
      );
    this.#lastEpoch = epoch;
    this.#enter({ name: 'up', epoch });
    this.#parts.onRecovery();
  }

  #goDown(reason: unknown): void {
    if (this.#state.name !== 'up') return;
    this.#enter({ name: 'down' });
    this.#parts.log.warn({ reason: String(reason), trouble: this.trouble }, 'NATS is away');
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
