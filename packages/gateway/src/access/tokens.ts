import { SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import {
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

const claimsSchema = z.object({
  sub: nameSchema,
  exp: z.number(),
  publish: patternsSchema,
  subscribe: patternsSchema,
});

export class TokenVerifier {
  readonly #findKey: JWTVerifyGetKey;
  readonly #checks: JWTVerifyOptions;

  constructor(options: JwtOptions, log: FastifyBaseLogger) {
    const { algorithms, find } = loadKeys(options);
    this.#findKey = reportingOutages(find, log);
    this.#checks = {
      algorithms,
      issuer: options.issuer && [options.issuer].flat(),
      audience: options.audience && [options.audience].flat(),
      clockTolerance: CLOCK_TOLERANCE_SECONDS,
    };
  }

  async verify(token: string): Promise<Verdict> {
    const claims = await this.#claimsOf(token).catch((error: Error) => {
      if (error instanceof SealaneError) throw error;
      // jose's errors hold the claims, so they are not kept as a cause.
      throw error instanceof errors.JWTExpired ? tokenExpired() : tokenInvalid(error.message);
    });
    const { sub, exp, publish, subscribe } = parse(claimsSchema, claims, (claim, problem) =>
      tokenInvalid(`${claim}: ${problem}`),
    );
    return { kind: 'token', name: sub, publish, subscribe, expiresAt: exp * 1000, claims };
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

/** A key set that cannot be fetched is no fault of the token, and its bearer should try again. */
function reportingOutages(find: JWTVerifyGetKey, log: FastifyBaseLogger): JWTVerifyGetKey {
  return async (header, token) => {
    try {
      return await find(header, token);
    } catch (err) {
      if (err instanceof errors.JWKSNoMatchingKey) throw err;
      if (err instanceof errors.JWKSMultipleMatchingKeys) throw err;
      log.error({ err }, 'cannot get the keys of auth.jwt.jwks');
      throw authUnavailable();
    }
  };
}
