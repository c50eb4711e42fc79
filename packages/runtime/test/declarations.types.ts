// The compiler runs this test, in `npm run typecheck`: each marked line must fail to compile.
import { SealaneError } from '@sealane/wire';
import * as is from '../src/validation.ts';

// @ts-expect-error No table declares this code.
export const undeclared = new SealaneError('ERR_UNDECLARED', '');

type Rules<Value> = is.Rules<{ option?: Value }>;

export const fitting: [Rules<number>, Rules<'a' | 'b'>, Rules<readonly 'a'[]>] = [
  { option: { ...is.size(), default: 1 } },
  { option: { ...is.oneOf('a', 'b'), default: 'a' } },
  { option: is.listOf(is.oneOf('a')) },
];

// @ts-expect-error The option has no rule.
export const forgotten: Rules<number> = {};
// @ts-expect-error The rule has no option.
export const surplus: Rules<number> = { option: is.size(), other: is.size() };
// @ts-expect-error The rule is for another type.
export const mistyped: Rules<number> = { option: is.boolean };
// @ts-expect-error The default is of another type.
export const badDefault: Rules<number> = { option: { ...is.size(), default: '1' } };
// @ts-expect-error The type lacks one of the choices.
export const badChoice: Rules<'a'> = { option: is.oneOf('a', 'b') };
// @ts-expect-error The type is a list.
export const noList: Rules<readonly 'a'[]> = { option: is.oneOf('a') };
