import { boundsOf, type Rule } from '@sealane/runtime/declarations';
import type { Address } from '@sealane/runtime/support';
import { InvalidArgumentError, Option } from 'commander';

export type { Address };

export interface ListeningAddress {
  readonly host: string | undefined;
  readonly port: number;
}

const SIZE_UNITS = new Map([
  ['', 1],
  ['b', 1],
  ...['k', 'm', 'g', 't'].flatMap((prefix, index): [string, number][] => [
    [prefix, 1000 ** (index + 1)],
    [`${prefix}b`, 1000 ** (index + 1)],
    [`${prefix}ib`, 1024 ** (index + 1)],
  ]),
]);

const DURATION_UNITS = new Map([
  ['ms', 1],
  ['', 1000],
  ['s', 1000],
  ['m', 60_000],
  ['h', 3_600_000],
  ['d', 86_400_000],
]);

export function integerIn(least: number, most: number): (text: string) => number {
  return (text) => {
    const value = /^(\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : Number.NaN;
    if (value >= least && value <= most) return value;
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

export const parsePort: (text: string) => number = integerIn(0, 65535);

/** In bytes. */
export function parseSize(text: string): number {
  return parseQuantity(text, SIZE_UNITS, 'Give a size like 500000, 100MB or 1GiB.');
}

/** In milliseconds. A bare number is seconds. */
export function parseDuration(text: string): number {
  return parseQuantity(text, DURATION_UNITS, 'Give a time like 500ms, 30s, 10m or 1h.');
}

export function parseAddress(text: string): Address {
  const match = /^(?:\[([^\]]+)\]|([^:/\s]+)):(\d+)$/.exec(text);
  const port = Number(match?.[3]);
  if (match && port >= 1 && port <= 65535) return { host: match[1] ?? match[2], port };
  throw new InvalidArgumentError('Give HOST:PORT, like localhost:9899 or [::1]:9899.');
}

/** As OpenSSL's `-accept` takes it, where a host of `*` is every address. */
export function parseListeningAddress(text: string): ListeningAddress {
  const match = /^(?:(?:\[([^\]]+)\]|([^:/\s]*)):)?(\d+)$/.exec(text);
  const port = Number(match?.[3]);
  if (!match || port > 65535) {
    throw new InvalidArgumentError('Give PORT or HOST:PORT, like 3868 or [::1]:3868.');
  }
  const host = match[1] ?? (match[2] || undefined);
  return { host: host === '*' ? '::' : host, port };
}

/** For a flag that may be repeated. */
export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

function parseQuantity(text: string, units: ReadonlyMap<string, number>, advice: string): number {
  const [, digits, unit] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  const value = Math.round(Number(digits) * (units.get(unit) ?? Number.NaN));
  if (value > 0 && Number.isSafeInteger(value)) return value;
  throw new InvalidArgumentError(advice);
}

/** The flag of a declared option, whose help ends with the default. */
export function flagOf(rule: Rule, flags: string, description: string): Option {
  const fallback = rule.default === undefined ? '' : ` (default: ${writeDefault(rule)})`;
  const option = new Option(flags, description + fallback);
  if (rule.choices) return option.choices(rule.choices);
  if (rule.kind === 'integer') return option.argParser(integerIn(...boundsOf(rule)));
  return option.argParser(rule.kind === 'size' ? parseSize : parseDuration);
}

function writeDefault({ kind, default: value }: Rule): string {
  if (kind !== 'size' && kind !== 'time') return String(value);
  const units = kind === 'size' ? { GB: 1e9, MiB: 2 ** 20 } : { h: 3_600_000, s: 1000, ms: 1 };
  const [unit, factor] = Object.entries(units).find(([, each]) => Number(value) % each === 0) ?? [
    '',
    1,
  ];
  return `${Number(value) / factor}${unit}`;
}
