import { SignJWT } from 'jose';
import { z } from 'zod';
import type { RoomPatterns } from '../options.ts';
import { invalidOption, parse } from '../validation.ts';
import { readSecret } from './keys.ts';
import { MAX_TOKEN_LENGTH, nameSchema, patternsSchema } from './verdict.ts';

export interface TokenOptions extends RoomPatterns {
  /** The gateway's `auth.jwt.secret`. */
  secret: string | Uint8Array;
  /** The bearer's name. */
  sub: string;
  /** In milliseconds, from 1000 up. Default one hour. */
  expiresIn?: number;
  issuer?: string;
  audience?: string;
  /** Further claims, which handlers get. */
  claims?: Record<string, unknown>;
}

const optionsSchema = z.strictObject({
  secret: z.union([z.string(), z.instanceof(Uint8Array)], 'expected text or bytes'),
  sub: nameSchema,
  publish: patternsSchema,
  subscribe: patternsSchema,
  expiresIn: z.number().min(1000, 'is in milliseconds, and at least 1000').default(3_600_000),
  issuer: z.string().optional(),
  audience: z.string().optional(),
  claims: z.record(z.string(), z.unknown()).optional(),
});

/**
 * Makes a token for a gateway that has the same secret.
 *
 * @example
 * const token = await signToken({ secret, sub: 'ada', publish: ['lobby'], subscribe: ['*'] });
 */
export async function signToken(options: TokenOptions): Promise<string> {
  const { secret, expiresIn, issuer, audience, claims, ...own } = parse(optionsSchema, options);
  const token = new SignJWT({ ...claims, ...own })
    .setProtectedHeader({ alg: 'HS256', typ: 'JWT' })
    .setIssuedAt()
    .setExpirationTime(Math.ceil((Date.now() + expiresIn) / 1000));
  if (issuer !== undefined) token.setIssuer(issuer);
  if (audience !== undefined) token.setAudience(audience);
  const signed = await token.sign(readSecret(secret, 'secret'));
  if (signed.length <= MAX_TOKEN_LENGTH) return signed;
  const problem = `make a token of ${signed.length} characters, and a gateway takes ${MAX_TOKEN_LENGTH}`;
  throw invalidOption('publish, subscribe and claims', problem);
}
