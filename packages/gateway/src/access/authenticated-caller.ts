import { setMaxListeners } from 'node:events';
import type { Caller, Transport } from '@sealane/rooms';
import { SealaneError } from '@sealane/runtime';
import type { Limits } from '../limits.ts';
import type { Identity } from '../types.ts';
import type { Authenticator } from './authenticator.ts';
import { forbidden, tokenExpired } from './errors.ts';
import type { FailureLimit } from './failure-limit.ts';
import { matchRooms } from './patterns.ts';
import { Rate } from './rate.ts';
import { principalOf, type Verdict } from './verdict.ts';

/** Timers do not follow a clock that is set, and overflow after 24 days. */
const MAX_TIMER_DELAY = 60_000;

export interface Access {
  readonly authenticator: Authenticator;
  readonly failures: FailureLimit;
  readonly limits: Limits;
}

export class AuthenticatedCaller implements Caller {
  readonly identity: Identity;
  readonly principal: string;
  readonly transport: Transport;
  readonly #access: Access;
  readonly #rate: Rate;
  readonly #ending = new AbortController();
  readonly #listeners = new Set<() => void>();
  #rights: CurrentRights;
  #isWatched = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(verdict: Verdict, transport: Transport, access: Access, rate?: Rate) {
    this.identity = Object.freeze({ kind: verdict.kind, name: verdict.name });
    this.principal = principalOf(verdict);
    this.transport = transport;
    this.#access = access;
    this.#rate = rate ?? new Rate(access.limits);
    this.#rights = rightsOf(verdict);
    // Each of its channels may listen.
    setMaxListeners(0, this.ended);
  }

  get name(): string {
    return this.identity.name;
  }

  get claims(): Verdict['claims'] {
    return this.#rights.claims;
  }

  get expiresAt(): number | undefined {
    return this.#rights.expiresAt;
  }

  get ended(): AbortSignal {
    return this.#ending.signal;
  }

  mayPublish(room: string): boolean {
    return this.#rights.mayPublish(room);
  }

  maySubscribe(room: string): boolean {
    return this.#rights.maySubscribe(room);
  }

  async refresh(token: string): Promise<void> {
    const { failures, authenticator } = this.#access;
    this.renew(
      await failures.attempt(this.principal, token, () => authenticator.judgeBearer(token)),
    );
  }

  renew(verdict: Verdict): void {
    this.ended.throwIfAborted();
    if (principalOf(verdict) !== this.principal) {
      throw forbidden('the new credentials are for another identity: connect again with them');
    }
    this.#rights = rightsOf(verdict);
    this.#checkExpiry();
    for (const listener of [...this.#listeners]) listener();
  }

  onRightsChanged(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  admitMessage(bytes: number): SealaneError | undefined {
    const { maxMessageSize, messagesPerSecond, bytesPerSecond } = this.#access.limits;
    if (bytes > maxMessageSize) {
      const message = `the message has ${bytes} bytes, and the limit is ${maxMessageSize}`;
      return new SealaneError('ERR_MESSAGE_TOO_LARGE', message);
    }
    if (this.#rate.delay() > 0) {
      const message = `slow down: the limit is ${messagesPerSecond} messages and ${bytesPerSecond} bytes a second`;
      return new SealaneError('ERR_RATE_LIMITED', message);
    }
    this.#rate.charge(bytes);
    return undefined;
  }

  paceMessage(bytes: number, count = 1): number {
    // Refilled first, or the time that it lay full would pay for this message.
    this.#rate.delay();
    this.#rate.charge(bytes, count);
    return this.#rate.delay();
  }

  /** For a caller that stays connected. Returns a function that stops watching. */
  watchExpiry(): () => void {
    this.#isWatched = true;
    this.#checkExpiry();
    return () => {
      this.#isWatched = false;
      clearTimeout(this.#timer);
    };
  }

  end(reason: SealaneError): void {
    this.#ending.abort(reason);
  }

  /** Ends it, and takes its rights too, so that the moments of closing give it nothing. */
  revoke(reason: SealaneError): void {
    this.#rights = { ...this.#rights, mayPublish: () => false, maySubscribe: () => false };
    this.end(reason);
  }

  #checkExpiry(): void {
    clearTimeout(this.#timer);
    if (!this.#isWatched || this.expiresAt === undefined) return;
    const left = this.expiresAt - Date.now();
    if (left <= 0) this.revoke(tokenExpired());
    else this.#timer = setTimeout(() => this.#checkExpiry(), Math.min(left, MAX_TIMER_DELAY));
  }
}

interface CurrentRights extends Pick<Verdict, 'claims' | 'expiresAt'> {
  mayPublish(room: string): boolean;
  maySubscribe(room: string): boolean;
}

function rightsOf({ publish, subscribe, claims, expiresAt }: Verdict): CurrentRights {
  return {
    mayPublish: matchRooms(publish),
    maySubscribe: matchRooms(subscribe),
    claims,
    expiresAt,
  };
}
