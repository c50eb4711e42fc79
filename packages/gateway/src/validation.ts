import { SealaneError } from '@sealane/runtime';
import type { z } from 'zod';

export function invalidOption(key: string, problem: string): SealaneError {
  return new SealaneError('ERR_INVALID_OPTION', `${key}: ${problem}`);
}

/** Throws an error that names the key at fault. It never quotes a value, which may be a secret. */
export function parse<Output>(
  schema: z.ZodType<Output>,
  value: unknown,
  refuse: (key: string, problem: string) => SealaneError = invalidOption,
): Output {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  if (issue.code === 'unrecognized_keys') {
    throw refuse(formatKey([...issue.path, issue.keys[0]]), 'there is no such option');
  }
  throw refuse(formatKey(issue.path), issue.message.replace(/^Invalid (input|option): /, ''));
}

function formatKey(path: readonly PropertyKey[]): string {
  const parts = path.map((part) => (typeof part === 'number' ? `[${part}]` : `.${String(part)}`));
  return parts.join('').slice(1) || 'options';
}
