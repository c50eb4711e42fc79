import { SealaneError } from '@sealane/wire';

/** Says what a value should have been, or nothing if it is good. */
export type Rule = (value: unknown) => string | undefined;

/** A rule for each option, so that the compiler finds one that was forgotten. */
export type Rules<Options> = { readonly [Name in keyof Required<Options>]: Rule };

export const MAX_UINT16 = 0xffff;
export const MAX_UINT32 = 0xffff_ffff;

export function rule(expected: string, test: (value: unknown) => boolean): Rule {
  return (value) => (test(value) ? undefined : expected);
}

export function integer(low: number, high: number): Rule {
  return rule(
    `a whole number from ${low} to ${high}`,
    (value) => Number.isInteger(value) && (value as number) >= low && (value as number) <= high,
  );
}

export function oneOf(...choices: readonly string[]): Rule {
  const expected = choices.map((choice) => `'${choice}'`).join(' or ');
  return rule(expected, (value) => choices.includes(value as string));
}

export function listOf(item: Rule): Rule {
  const expected = `a non-empty array, each item ${item(undefined)}`;
  return rule(expected, (list) => Array.isArray(list) && list.length > 0 && !list.some(item));
}

export const boolean = rule('true or false', (value) => typeof value === 'boolean');
export const string = rule('a string', (value) => typeof value === 'string');
export const name = rule('a non-empty string', (value) => typeof value === 'string' && !!value);
export const callback = rule('a function', (value) => typeof value === 'function');
export const signal = rule('an AbortSignal', (value) => value instanceof AbortSignal);
export const anything: Rule = () => undefined;
/** For what a lower layer checks, with more to say. */
export const checkedLater: Rule = anything;

export function check(subject: string, value: unknown, test: Rule): void {
  const expected = test(value);
  if (expected !== undefined) throw invalidArgument(subject, expected, value);
}

/** Refuses unknown names too, since a misspelt `crl` or `verify` would let the wrong peer in. */
export function checkOptions<Options extends object>(
  options: Options,
  rules: Rules<NoInfer<Options>>,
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
