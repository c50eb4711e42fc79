import { SealaneError } from '@sealane/wire';

/** Declares an option. Its check, its key in `sealane serve` and its row in the manual follow. */
export interface Rule<Value = unknown> {
  /** Completes "it must be". */
  readonly expected: string;
  readonly test: (value: unknown) => boolean;
  readonly default?: Value;
  /** How a person writes the value. Only an option that has one can be a flag. */
  readonly kind?: 'integer' | 'size' | 'time' | 'boolean' | 'choice';
  readonly range?: Range;
  readonly choices?: readonly string[];
  readonly list?: true;
  /** Those of an option that is an object of further options. */
  readonly rules?: Readonly<Record<string, Rule>>;
}

type Range = readonly [least: number, most: number];

/** Has the compiler find an option without a rule, and a rule that does not fit its type. */
export type Rules<Options> = {
  readonly [Name in keyof Required<Options>]: Rule<Options[Name]> &
    (KindOf<NonNullable<Options[Name]>> | { kind?: undefined });
};

type KindOf<Value> = [Value] extends [number]
  ? { kind: 'integer' | 'size' | 'time' }
  : [Value] extends [boolean]
    ? { kind: 'boolean' }
    : Value[] extends (readonly (infer Item)[])[]
      ? { list: true; choices: readonly Item[] }
      : { list?: undefined; choices: readonly Value[] };

/** The options, in which those that have a default are never absent. */
export type WithDefaults<Options, Declared> = Options & {
  [Name in keyof Options & keyof Declared as Declared[Name] extends { default: unknown }
    ? Name
    : never]-?: NonNullable<Options[Name]>;
};

type Check = Pick<Rule, 'expected' | 'test'>;
type Amount<Kind> = (least?: number, most?: number) => Check & { kind: Kind; range?: Range };

export const MAX_UINT16 = 0xffff;
export const MAX_UINT32 = 0xffff_ffff;
export const MEBIBYTE = 2 ** 20;

export function rule(expected: string, test: Check['test']): Check {
  return { expected, test };
}

/** Without bounds, each takes any positive whole number. */
export const integer = amount('integer');
export const size = amount('size');
export const time = amount('time');

function amount<const Kind>(kind: Kind): Amount<Kind> {
  return (from, to = Number.MAX_SAFE_INTEGER) => {
    const range = from === undefined ? undefined : ([from, to] as const);
    const [least, most] = boundsOf({ range });
    const test = (value: unknown): boolean =>
      Number.isInteger(value) && (value as number) >= least && (value as number) <= most;
    return { expected: `a whole number from ${least} to ${most}`, test, kind, range };
  };
}

export function boundsOf({ range }: Pick<Rule, 'range'>): Range {
  return range ?? [1, Number.MAX_SAFE_INTEGER];
}

export function oneOf<const Choice extends string>(
  ...choices: Choice[]
): Check & { kind: 'choice'; choices: Choice[] } {
  const expected = choices.map((choice) => `'${choice}'`).join(' or ');
  return { expected, test: (value) => choices.includes(value as Choice), kind: 'choice', choices };
}

export function listOf<Item extends Check>(item: Item): Item & { list: true } {
  const isBad = (value: unknown): boolean => !item.test(value);
  const test = (list: unknown): boolean =>
    Array.isArray(list) && list.length > 0 && !list.some(isBad);
  return { ...item, expected: `a non-empty array, each item ${item.expected}`, test, list: true };
}

export const boolean = {
  ...rule('true or false', (value) => typeof value === 'boolean'),
  kind: 'boolean',
} as const;
export const string = rule('a string', (value) => typeof value === 'string');
export const name = rule('a non-empty string', (value) => typeof value === 'string' && !!value);
export const callback = rule('a function', (value) => typeof value === 'function');
export const signal = rule('an AbortSignal', (value) => value instanceof AbortSignal);
export const anything = rule('', () => true);
/** For what a lower layer checks, with more to say. */
export const checkedLater = anything;

export function check(subject: string, value: unknown, { test, expected }: Check): void {
  if (!test(value)) throw invalidArgument(subject, expected, value);
}

/** Refuses unknown names too, since a misspelt `crl` or `verify` would let the wrong peer in. */
export function checkOptions<Options extends object>(
  options: Options,
  rules: Record<keyof NoInfer<Options>, Check>,
  required: readonly (keyof Options & string)[] = [],
): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalidArgument('options', 'an object', options);
  }
  for (const option in options) {
    if (options[option] === undefined) continue;
    if (!Object.hasOwn(rules, option)) {
      const message = `unknown option ${option}: the options are ${Object.keys(rules).join(', ')}`;
      throw new SealaneError('ERR_INVALID_ARGUMENT', message);
    }
    check(option, options[option], rules[option]);
  }
  for (const option of required) check(option, options[option], rules[option]);
}

/** A copy of the declared options, with the default of each that is absent. */
export function withDefaults<Options extends object, Declared extends Record<string, Rule>>(
  options: Options,
  rules: Declared,
): WithDefaults<Options, Declared> {
  const filled: Record<string, unknown> = {};
  for (const option in rules) {
    filled[option] = (options as typeof filled)[option] ?? rules[option].default;
  }
  return filled as WithDefaults<Options, Declared>;
}

export function invalidArgument(subject: string, expected: string, value: unknown): SealaneError {
  const message = `${subject} must be ${expected}, not ${describe(value)}`;
  return new SealaneError('ERR_INVALID_ARGUMENT', message);
}

/** Never quotes text, which may be a key or a message. */
function describe(value: unknown): string {
  if (typeof value === 'string') return value ? 'the string given' : 'an empty string';
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  return Array.isArray(value) ? 'the array given' : 'the object given';
}
