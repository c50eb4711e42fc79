import { SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import {
  decodeProtectedHeader,
  errors,
  type JWTPayload,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
  jwtVerify,
} from 'jose';
import { z } from 'zod';
import type { JwtOptions } from '../options.ts';
import { parse } from '../validation.ts';
import { authUnavailable, tokenExpired, tokenInvalid } from './errors.ts';
import { loadKeys } from './keys.ts';
import { nameSchema, patternsSchema, type Verdict } from './verdict.ts';

/** For an issuer whose clock is ahead. It helps `nbf` only: the authenticator is strict on `exp`. */
const CLOCK_TOLERANCE_SECONDS = 5;

const NO_AUDIENCE =
  'auth.jwt.jwks has neither issuer nor audience, so tokens with an "aud" are refused: a key set may sign for other applications too. Set auth.jwt.audience, and auth.jwt.issuer';

const claimsSchema = z.object({
  sub: nameSchema,
  exp: z.number(),
  publish: patternsSchema,
  subscribe: patternsSchema,
});

export class TokenVerifier {
  readonly #findKey: JWTVerifyGetKey;
  readonly #reloadKeys: (() => Promise<void>) | undefined;
  readonly #checks: JWTVerifyOptions;
  /** Some issuers sign for all their customers with one key set, and we have no name to look for. */
  readonly #refusesAudiences: boolean;

  constructor(options: JwtOptions, log: FastifyBaseLogger) {
    const { algorithms, find, reload } = loadKeys(options);
    this.#findKey = reportingOutages(find, log);
    this.#reloadKeys = reload && reportingOutages(reload, log);
    this.#refusesAudiences = Boolean(options.jwks) && !options.issuer && !options.audience;
    if (this.#refusesAudiences) log.warn(NO_AUDIENCE);
    this.#checks = {
      algorithms,
      issuer: options.issuer && [options.issuer].flat(),
      audience: options.audience && [options.audience].flat(),
      clockTolerance: CLOCK_TOLERANCE_SECONDS,
    };
  }

  async verify(token: string): Promise<Verdict> {
    const claims = await this.#claimsWithFreshKeys(token).catch((error: Error) => {
      if (error instanceof SealaneError) throw error;
      // jose's errors hold the claims, so they are not kept as a cause.
      throw error instanceof errors.JWTExpired ? tokenExpired() : tokenInvalid(error.message);
    });
    // RFC 7519 §4.1.3: a recipient that does not find itself in `aud` must refuse the token.
    if (this.#refusesAudiences && 'aud' in claims) {
      throw tokenInvalid('it has an "aud", and the gateway has no auth.jwt.audience to match');
    }
    const { sub, exp, publish, subscribe } = parse(claimsSchema, claims, (claim, problem) =>
      tokenInvalid(`${claim}: ${problem}`),
    );
    return { kind: 'token', name: sub, publish, subscribe, expiresAt: exp * 1000, claims };
  }

  /** The issuer may have begun to sign with a new key since its set was fetched. */
  async #claimsWithFreshKeys(token: string): Promise<JWTPayload> {
    try {
      return await this.#claimsOf(token);
    } catch (error) {
      if (!this.#reloadKeys || !mayHaveNewKey(token, error)) throw error;
      await this.#reloadKeys();
      return this.#claimsOf(token);
    }
  }

  async #claimsOf(token: string): Promise<JWTPayload> {
    try {
      return (await jwtVerify(token, this.#findKey, this.#checks)).payload;
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      // The token names no `kid`, and the set is in the middle of a rotation.
      for await (const key of error) {
        try {
          return (await jwtVerify(token, key, this.#checks)).payload;
        } catch (failure) {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        }
      }
      throw new errors.JWSSignatureVerificationFailed();
    }
  }
}

/** A token that names no key fails against the old ones, where another would match none. */
function mayHaveNewKey(token: string, error: unknown): boolean {
  if (error instanceof errors.JWKSNoMatchingKey) return true;
  return (
    error instanceof errors.JWSSignatureVerificationFailed && !decodeProtectedHeader(token).kid
  );
}

/** A key set that cannot be fetched is no fault of the token, and its bearer should try again. */
function reportingOutages<Args extends unknown[], Result>(
  useKeys: (...args: Args) => Result | Promise<Result>,
  log: FastifyBaseLogger,
): (...args: Args) => Promise<Result> {
  return async (...args) => {
    try {
      return await useKeys(...args);
    } catch (err) {
      if (err instanceof errors.JWKSNoMatchingKey) throw err;
      if (err instanceof errors.JWKSMultipleMatchingKeys) throw err;
      log.error({ err }, 'cannot get the keys of auth.jwt.jwks');
      throw authUnavailable();
    }
  };
}
