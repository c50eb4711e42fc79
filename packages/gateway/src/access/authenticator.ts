import type { CertificateIdentity, PeerIdentity } from '@sealane/runtime';
import type { FastifyBaseLogger, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { AuthOptions, CertificateRule, Credentials, RoomPatterns } from '../options.ts';
import type { Identity } from '../types.ts';
import { invalidOption, parse } from '../validation.ts';
import { fitsRule } from './certificates.ts';
import { authUnavailable, forbidden, tokenExpired, tokenInvalid, tokenMissing } from './errors.ts';
import { TokenVerifier } from './tokens.ts';
import { MAX_TOKEN_LENGTH, nameSchema, patternsSchema, type Verdict } from './verdict.ts';

const HOOK_TIMEOUT = 10_000;

const ALL_ROOMS: RoomPatterns = { publish: ['*'], subscribe: ['*'] };

const grantSchema = z.strictObject({
  name: nameSchema,
  publish: patternsSchema,
  subscribe: patternsSchema,
  expiresAt: z.number().optional(),
  claims: z.record(z.string(), z.unknown()).default({}),
});

/** Turns credentials into a verdict, or throws the refusal. Every way in comes through here. */
export class Authenticator {
  readonly #tokens: TokenVerifier | undefined;
  readonly #certificates: readonly CertificateRule[];
  readonly #anonymous: RoomPatterns | undefined;
  readonly #hook: AuthOptions['authenticate'];
  readonly #log: FastifyBaseLogger;

  constructor({ jwt, certificates, anonymous, authenticate }: AuthOptions, log: FastifyBaseLogger) {
    this.#tokens = jwt && new TokenVerifier(jwt, log);
    this.#certificates = certificates ?? [];
    this.#anonymous = anonymous === true ? ALL_ROOMS : anonymous || undefined;
    this.#hook = authenticate;
    this.#log = log;
  }

  async judgeBearer(token: string | undefined, request?: FastifyRequest): Promise<Verdict> {
    if (token !== undefined && token.length > MAX_TOKEN_LENGTH) {
      throw tokenInvalid(`it is too long: the limit is ${MAX_TOKEN_LENGTH} characters`);
    }
    const verdict = this.#hook
      ? await this.#askHook('token', { token, request })
      : await this.#judgeToken(token);
    if (verdict) return unexpired(verdict);
    throw token === undefined ? tokenMissing() : tokenInvalid('this gateway does not accept it');
  }

  async judgePeer(identity: PeerIdentity): Promise<Verdict> {
    const certificate = identity.kind === 'certificate' ? identity : undefined;
    const verdict = this.#hook
      ? await this.#askHook(certificate ? 'certificate' : 'anonymous', { certificate })
      : this.#judgeCertificate(certificate);
    if (verdict) return unexpired(verdict);
    throw forbidden('the gateway does not admit this peer');
  }

  /** A bad token is refused even where none is needed, so that its bearer learns of it. */
  async #judgeToken(token: string | undefined): Promise<Verdict | undefined> {
    if (token === undefined || !this.#tokens) return this.#anonymousVerdict();
    return this.#tokens.verify(token);
  }

  #judgeCertificate(certificate: CertificateIdentity | undefined): Verdict | undefined {
    if (!certificate) return this.#anonymousVerdict();
    const rules = this.#certificates.filter((rule) => fitsRule(certificate, rule));
    return unite({ kind: 'certificate', name: certificate.name }, [
      ...rules,
      this.#anonymous ?? {},
    ]);
  }

  #anonymousVerdict(): Verdict | undefined {
    return this.#anonymous && unite({ kind: 'anonymous', name: 'anonymous' }, [this.#anonymous]);
  }

  async #askHook(kind: Identity['kind'], credentials: Credentials): Promise<Verdict | undefined> {
    let timer: NodeJS.Timeout | undefined;
    const timeout = new Promise<never>((_resolve, reject) => {
      timer = setTimeout(
        () => reject(new Error(`it gave no answer in ${HOOK_TIMEOUT} ms`)),
        HOOK_TIMEOUT,
      );
    });
    try {
      const grant = await Promise.race([this.#hook?.(credentials), timeout]);
      if (!grant) return undefined;
      const refuse = (key: string, problem: string) => invalidOption(`its grant's ${key}`, problem);
      return { kind, ...parse(grantSchema, grant, refuse) };
    } catch (error) {
      const text = String((error instanceof Error && error.stack) || error);
      const reason = credentials.token ? text.replaceAll(credentials.token, '[token]') : text;
      this.#log.error({ reason }, 'auth.authenticate failed');
      throw authUnavailable();
    } finally {
      clearTimeout(timer);
    }
  }
}

function unite(identity: Identity, rules: readonly RoomPatterns[]): Verdict {
  return {
    ...identity,
    publish: rules.flatMap((rule) => rule.publish ?? []),
    subscribe: rules.flatMap((rule) => rule.subscribe ?? []),
    claims: {},
  };
}

export function unexpired(verdict: Verdict): Verdict {
  if (verdict.expiresAt !== undefined && verdict.expiresAt <= Date.now()) throw tokenExpired();
  return verdict;
}
