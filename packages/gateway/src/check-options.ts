import { LANES } from '@sealane/envelope';
import { z } from 'zod';
import { patternsSchema } from './access/verdict.ts';
import { DEFAULT_LIMITS, type Limits } from './limits.ts';
import type { GatewayOptions } from './options.ts';
import { parse } from './validation.ts';

/** The most that a listener reads whole. */
const MAX_MESSAGE_SIZE = 2 ** 30;
const MAX_STREAM = 65_534;

const text = z.string().min(1);
const contents = z.union([text, z.instanceof(Uint8Array)], 'expected text or bytes');
const texts = z.union([text, z.array(text).min(1)], 'expected text, or a list of it');
const count = z.int().positive();
const patterns = { publish: patternsSchema, subscribe: patternsSchema };

const jwt = z.strictObject({
  secret: contents.optional(),
  publicKey: contents.optional(),
  jwks: z
    .union([text, z.object({ keys: z.array(z.object({})).min(1) })], 'expected a URL or { keys }')
    .optional(),
  issuer: texts.optional(),
  audience: texts.optional(),
});

const certificateRule = z
  .strictObject({
    name: text.optional(),
    fingerprint: z
      .string()
      .regex(/^([\da-f]{2}:?){32}$/i, 'expected a SHA-256 in hexadecimal')
      .optional(),
    ...patterns,
  })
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
    },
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

const { history } = DEFAULT_LIMITS;

const limits = z
  .strictObject({
    maxMessageSize: count.max(MAX_MESSAGE_SIZE).default(DEFAULT_LIMITS.maxMessageSize),
    messagesPerSecond: count.default(DEFAULT_LIMITS.messagesPerSecond),
    bytesPerSecond: count.default(DEFAULT_LIMITS.bytesPerSecond),
    authFailuresPerSecond: count.default(DEFAULT_LIMITS.authFailuresPerSecond),
    maxChannels: count
      .min(LANES.length, 'must be 3 or more, which the SDK opens')
      .max(MAX_STREAM)
      .default(DEFAULT_LIMITS.maxChannels),
    maxRoomNameSize: count.default(DEFAULT_LIMITS.maxRoomNameSize),
    maxPeers: count.default(DEFAULT_LIMITS.maxPeers),
    maxPeersPerIdentity: count.default(DEFAULT_LIMITS.maxPeersPerIdentity),
    maxPeersPerAddress: count.default(DEFAULT_LIMITS.maxPeersPerAddress),
    maxPendingPeers: count.default(DEFAULT_LIMITS.maxPendingPeers),
    maxQueuedBytes: count.default(DEFAULT_LIMITS.maxQueuedBytes),
    maxQueuedBytesInAll: count.default(DEFAULT_LIMITS.maxQueuedBytesInAll),
    history: z
      .strictObject({
        messagesPerRoom: count.default(history.messagesPerRoom),
        bytes: count.default(history.bytes),
        maxAge: count.default(history.maxAge),
      })
      .prefault({}),
  })
  .prefault({});

const movedToLimits = z.undefined('set it in limits, for both listeners').optional();

/** The listeners check the rest of their options themselves. */
const listener = z.looseObject({
  maxMessageSize: movedToLimits,
  maxChannels: movedToLimits,
  maxPeers: movedToLimits,
  maxPeersPerAddress: movedToLimits,
  maxPendingPeers: movedToLimits,
  channels: z.undefined('is always on: see bareMessages').optional(),
});

const bareMessageRule = z.strictObject({
  label: text,
  stream: z.int().min(0).max(MAX_STREAM).optional(),
  ppid: z
    .uint32()
    .refine((ppid) => ppid < 50 || ppid > 57, '50 to 57 belong to channels')
    .optional(),
  as: z.enum(['text', 'binary']).optional(),
  peer: text.optional(),
  allowPlaintext: z.boolean().optional(),
});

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
  })
  .refine((options) => options.sctp || !options.bareMessages?.length, {
    path: ['bareMessages'],
    message: 'needs the sctp listener',
  });

/** Throws `ERR_INVALID_OPTION`, naming the key. Returns the limits, with their defaults. */
export function checkOptions(options: GatewayOptions): { limits: Limits } {
  return { limits: parse(schema, options).limits };
}
