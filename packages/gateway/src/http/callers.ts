import type { Transport } from '@sealane/rooms';
import type { FastifyRequest } from 'fastify';
import { type Access, AuthenticatedCaller } from '../access/authenticated-caller.ts';
import { unexpired } from '../access/authenticator.ts';
import { tokenMissing } from '../access/errors.ts';
import { networkOf } from '../access/network.ts';
import { RateTable } from '../access/rate.ts';
import { principalOf, type Verdict } from '../access/verdict.ts';

/** RFC 6750 §2.1. Another scheme may be meant for a proxy, and counts as no token. */
export function bearerOf(request: FastifyRequest): string | undefined {
  return /^bearer +(.+)$/i.exec(request.headers.authorization ?? '')?.[1];
}

/** Who is behind each request. */
export class HttpCallers {
  readonly #access: Access;
  readonly #rates: RateTable;
  readonly #verdicts = new WeakMap<FastifyRequest, Verdict>();

  constructor(access: Access) {
    this.#access = access;
    this.#rates = new RateTable(access.limits);
  }

  /** An `onRequest` hook, so that no body is read for a stranger. */
  readonly authenticate = (request: FastifyRequest): Promise<void> =>
    this.judge(request, bearerOf(request));

  async judge(request: FastifyRequest, token: string | undefined): Promise<void> {
    const { failures, authenticator } = this.#access;
    const verdict = await failures.attempt(networkOf(request.ip), token, () =>
      authenticator.judgeBearer(token, request),
    );
    this.#verdicts.set(request, verdict);
  }

  verdictOf(request: FastifyRequest): Verdict {
    const verdict = this.#verdicts.get(request);
    if (!verdict) throw tokenMissing();
    // A body may take any time to arrive.
    return unexpired(verdict);
  }

  /** The requests of one identity share their limits, as do anonymous ones from one address. */
  accountOf(request: FastifyRequest): string {
    const verdict = this.verdictOf(request);
    return verdict.kind === 'anonymous' ? networkOf(request.ip) : principalOf(verdict);
  }

  callerOf(request: FastifyRequest): AuthenticatedCaller {
    const rate = this.#rates.get(this.accountOf(request));
    return new AuthenticatedCaller(this.verdictOf(request), 'http', this.#access, rate);
  }

  /** Counts a request that carries no message as an empty one. */
  charge(request: FastifyRequest): AuthenticatedCaller {
    const caller = this.callerOf(request);
    const refusal = caller.admitMessage(0);
    if (refusal) throw refusal;
    return caller;
  }

  /** For the peer or socket that the request makes, which has a rate of its own. */
  connect(request: FastifyRequest, transport: Transport): AuthenticatedCaller {
    this.charge(request);
    return new AuthenticatedCaller(this.verdictOf(request), transport, this.#access);
  }
}
