import { SealaneError } from '@sealane/wire';

/** Gives a foreign exception a code. Our own errors pass unchanged. */
export function toSealaneError(
  cause: unknown,
  code: SealaneErrorCode,
  context: string,
): SealaneError {
  if (cause instanceof SealaneError) return cause;
  return new SealaneError(code, `${context}: ${messageOf(cause)}`, { cause });
}

export function messageOf(cause: unknown): string {
  return cause instanceof Error ? cause.message : String(cause);
}

/** The `code` of a system error, such as `EADDRINUSE`. */
export function systemCodeOf(cause: unknown): string | undefined {
  return (cause as NodeJS.ErrnoException | undefined)?.code;
}
