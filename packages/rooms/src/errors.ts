import { SealaneError } from '@sealane/wire';

export function notAllowedTo(action: string): SealaneError {
  return new SealaneError('ERR_FORBIDDEN', `not allowed to ${action} this room: check the rights`);
}

export function tooLarge(size: number, limit: number): SealaneError {
  const message = `a message of ${size} bytes is over the limit of ${limit}: send it in pieces`;
  return new SealaneError('ERR_MESSAGE_TOO_LARGE', message);
}

export function tooSlow(limit: string): SealaneError {
  const message = `this member fell too far behind its room (limits.${limit}): read faster`;
  return new SealaneError('ERR_TOO_SLOW', message);
}

/** What may be said to a peer. The text of an unexpected error stays in the log. */
export function named(error: unknown): SealaneError {
  if (error instanceof SealaneError) return error;
  return new SealaneError('ERR_INTERNAL', 'the gateway failed: see its log', { cause: error });
}
