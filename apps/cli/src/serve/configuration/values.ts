import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { boundsOf, MESSAGE_RULES } from '@sealane/runtime/declarations';
import { parseAnnouncement } from '@sealane/runtime/support';
import { z } from 'zod';
import { integerIn, parseDuration, parseSize } from '../../arguments.ts';
import type { Setting } from './settings.ts';

/** RFC 7518 §3.2: an HMAC key is at least as long as the hash. */
const MIN_SECRET_BYTES = 32;
const NAMED_NETWORKS = ['loopback', 'linklocal', 'uniquelocal'];

const text = z
  .string({ error: ({ input }) => (input === undefined ? 'is missing' : 'give one plain value') })
  .min(1, 'is empty')
  .refine((value) => !/^\$\{.*\}$/.test(value), 'variables are not expanded here');
const boolean = z.stringbool('give true or false');
const patterns = { publish: listOf(text).optional(), subscribe: listOf(text).optional() };

/**
 * Every source gives text, so that YAML cannot turn a password into a number. No message quotes a
 * value: any of them may be a secret in the wrong place.
 */
const KINDS = {
  text: () => text,
  boolean: () => boolean,
  choice: ({ choices = [] }) => z.enum(choices, `give one of ${choices.join(', ')}`),
  integer: (setting) => integer(setting),
  size: (setting) =>
    within(parsed(orZero(parseSize), 'give a size like 500000, 100MB or 1GiB'), setting, 'bytes'),
  time: (setting) =>
    within(parsed(orZero(parseTime), 'give a time with its unit: 500ms, 30s, 1h'), setting, 'ms'),
  path: (_setting, folder) =>
    text
      .refine((path) => !/-----BEGIN|\n/.test(path), "give a file's path, and not its contents")
      .refine((path) => path !== '-', 'give a file, and not "-"')
      .transform((path) => resolve(folder, path)),
  urlPath: () => text.regex(/^(\/[\w.~-]+)+\/?$/, 'give a path like /sealane'),
  natsUrl: () => text,
  network: () => text.refine(isNetwork, 'give an IP address, or a network like 10.0.0.0/8'),
  announcement: () =>
    parsed(parseAnnouncement, 'give an IP address that peers can reach, with or without a port'),
  secret: () => text,
  passphrase: () => text,
  signingSecret: () =>
    text
      .refine(
        (secret) => Buffer.byteLength(secret) >= MIN_SECRET_BYTES,
        `must have at least ${MIN_SECRET_BYTES} bytes: try "openssl rand -hex 32"`,
      )
      .refine((secret) => !secret.includes('-----BEGIN'), 'is a PEM key, and not a secret'),
  rights: () =>
    z.union(
      [boolean, z.strictObject(patterns)],
      'give true, false, or lists under publish and subscribe',
    ),
  certificateRules: () =>
    rules({ name: text.optional(), fingerprint: text.optional(), ...patterns }),
  bareMessageRules: () =>
    rules({
      label: text,
      stream: integer(MESSAGE_RULES.stream).optional(),
      ppid: integer(MESSAGE_RULES.ppid).optional(),
      as: z.enum(['text', 'binary'], 'give text or binary').optional(),
      peer: text.optional(),
      allowPlaintext: boolean.optional(),
    }),
} satisfies Record<string, (setting: Omit<Setting, 'kind'>, folder: string) => z.ZodType>;

export type Kind = keyof typeof KINDS;
export type ValueOfKind<Name extends Kind> = z.output<ReturnType<(typeof KINDS)[Name]>>;

export function schemaOf(setting: Setting, folder: string): z.ZodType {
  const one: z.ZodType = KINDS[setting.kind](setting, folder);
  return setting.list ? listOf(one) : one;
}

/** A list of one may go without its brackets. */
function listOf<Item>(item: z.ZodType<Item>): z.ZodType<Item[]> {
  return z.preprocess((value) => (Array.isArray(value) ? value : [value]), z.array(item));
}

function rules<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodArray<z.ZodObject<Shape, z.core.$strict>> {
  const advice = `give a list of rules, with the keys ${Object.keys(shape).join(', ')}`;
  return z.array(z.strictObject(shape, advice), advice);
}

/** `parse` refuses by throwing. */
function parsed<Value>(parse: (value: string) => Value, advice: string): z.ZodType<Value> {
  return text.transform((value, context) => {
    try {
      return parse(value.trim());
    } catch {
      context.addIssue({ code: 'custom', message: advice });
      return z.NEVER;
    }
  });
}

function integer(setting: Pick<Setting, 'range'>): z.ZodType<number> {
  const [least, most] = boundsOf(setting);
  const bounds = most === Number.MAX_SAFE_INTEGER ? `${least} up` : `${least} to ${most}`;
  return parsed(integerIn(least, most), `give a whole number from ${bounds}`);
}

function within(
  schema: z.ZodType<number>,
  setting: Pick<Setting, 'range'>,
  unit: string,
): z.ZodType<number> {
  const [least, most] = boundsOf(setting);
  return schema
    .refine((value) => value >= least, `the least is ${least} ${unit}`)
    .refine((value) => value <= most, `the most is ${most} ${unit}`);
}

function orZero(parse: (value: string) => number): (value: string) => number {
  return (value) => (/^0 ?(ms|s|b)?$/i.test(value) ? 0 : parse(value));
}

/** A bare number is seconds to the other commands and milliseconds to the plugin. */
function parseTime(value: string): number {
  if (/\d$/.test(value)) throw new RangeError('no unit');
  return parseDuration(value);
}

function isNetwork(value: string): boolean {
  if (NAMED_NETWORKS.includes(value)) return true;
  const [, address = '', bits = '1'] = /^([^/]+)(?:\/([1-9]\d*))?$/.exec(value) ?? [];
  return isIP(address) > 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128);
}
