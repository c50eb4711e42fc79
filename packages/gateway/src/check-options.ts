import { boundsOf, MESSAGE_RULES, type Rule } from '@sealane/runtime/declarations';
import { z } from 'zod';
import { patternsSchema } from './access/verdict.ts';
import { HISTORY_RULES, LIMIT_RULES, LISTENER_LIMITS, type Limits } from './limits.ts';
import type {
  AuthOptions,
  BareMessageRule,
  CertificateRule,
  GatewayOptions,
  JwtOptions,
} from './options.ts';
import { parse } from './validation.ts';

/** Has the compiler find an option without a check, and a check without an option. */
type Shape<Options> = Record<keyof Options, z.ZodType>;
type LimitRule = Rule & { default: number };

const text = z.string().min(1);
const contents = z.union([text, z.instanceof(Uint8Array)], 'expected text or bytes');
const texts = z.union([text, z.array(text).min(1)], 'expected text, or a list of it');
const patterns = { publish: patternsSchema, subscribe: patternsSchema };

const jwt = z.strictObject({
  secret: contents.optional(),
  publicKey: contents.optional(),
  jwks: z
    .union([text, z.object({ keys: z.array(z.object({})).min(1) })], 'expected a URL or { keys }')
    .optional(),
  issuer: texts.optional(),
  audience: texts.optional(),
} satisfies Shape<JwtOptions>);

const certificateRule = z
  .strictObject({
    name: text.optional(),
    fingerprint: z
      .string()
      .regex(/^([\da-f]{2}:?){32}$/i, 'expected a SHA-256 in hexadecimal')
      .optional(),
    ...patterns,
  } satisfies Shape<CertificateRule>)
  .refine((rule) => rule.name ?? rule.fingerprint, 'give a name or a fingerprint');

const NO_AUTH = 'give jwt, certificates or authenticate, or let everyone in with anonymous: true';

const auth = z
  .strictObject(
    {
      jwt: jwt.optional(),
      certificates: z.array(certificateRule).optional(),
      anonymous: z
        .union([z.boolean(), z.strictObject(patterns)], 'expected true, or { publish, subscribe }')
        .optional(),
      authenticate: z
        .custom((value) => typeof value === 'function', 'expected a function')
        .optional(),
    } satisfies Shape<AuthOptions>,
    NO_AUTH,
  )
  .refine(
    (ways) => ways.jwt || ways.certificates?.length || ways.anonymous || ways.authenticate,
    NO_AUTH,
  )
  .refine(
    (ways) => !(ways.authenticate && (ways.jwt || ways.certificates || ways.anonymous)),
    'authenticate replaces jwt, certificates and anonymous: give it alone',
  );

const limits = z
  .strictObject({
    ...shapeOf(LIMIT_RULES),
    maxChannels: limit(LIMIT_RULES.maxChannels, 'must be 3 or more, which the SDK opens'),
    history: z.strictObject(shapeOf(HISTORY_RULES)).prefault({}),
  })
  .prefault({});

const movedToLimits = z.undefined('set it in limits, for both listeners').optional();

/** The listeners check the rest of their options themselves. */
const listener = z.looseObject({
  ...Object.fromEntries(LISTENER_LIMITS.map((name) => [name, movedToLimits])),
  channels: z.undefined('is always on: see bareMessages').optional(),
});

const bareMessageRule = z.strictObject({
  label: text,
  stream: z.int().min(0).max(boundsOf(MESSAGE_RULES.stream)[1]).optional(),
  ppid: z
    .uint32()
    .refine((ppid) => ppid < 50 || ppid > 57, '50 to 57 belong to channels')
    .optional(),
  as: z.enum(['text', 'binary']).optional(),
  peer: text.optional(),
  allowPlaintext: z.boolean().optional(),
} satisfies Shape<BareMessageRule>);

const schema = z
  .strictObject({
    auth,
    webrtc: listener.optional(),
    sctp: listener.optional(),
    bareMessages: z.array(bareMessageRule).optional(),
    origins: z.array(z.string()).optional(),
    rooms: z.boolean().optional(),
    nats: z.looseObject({}).optional(),
    limits,
    metrics: z
      .union([z.boolean(), z.strictObject({ token: text })], 'expected true, false or { token }')
      .optional(),
    prefix: z.string().optional(),
    // Fastify's own, which it hands to every plugin.
    logLevel: z.unknown().optional(),
    logSerializers: z.unknown().optional(),
  } satisfies Shape<GatewayOptions & Record<'logLevel' | 'logSerializers', unknown>>)
  .refine((options) => options.sctp || !options.bareMessages?.length, {
    path: ['bareMessages'],
    message: 'needs the sctp listener',
  });

/** Throws `ERR_INVALID_OPTION`, naming the key. Returns the limits, with their defaults. */
export function checkOptions(options: GatewayOptions): { limits: Limits } {
  return { limits: parse(schema, options).limits };
}

function limit(rule: LimitRule, tooSmall?: string): z.ZodDefault<z.ZodInt> {
  const [least, most] = boundsOf(rule);
  return z
    .int()
    .gt(least - 1, tooSmall)
    .max(most)
    .default(rule.default);
}

function shapeOf<Name extends string>(
  rules: Record<Name, LimitRule>,
): Record<Name, z.ZodDefault<z.ZodInt>> {
  const entries = Object.entries<LimitRule>(rules).map(([name, rule]) => [name, limit(rule)]);
  return Object.fromEntries(entries);
}
