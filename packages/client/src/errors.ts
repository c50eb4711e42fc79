/** Every failure of the client has a stable `code`, which is the gateway's if that refused. */
export class SealaneError extends Error {
  readonly code: string;

  constructor(code: string, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.name = 'SealaneError';
    this.code = code;
  }
}

export function errorFrom({ code, message }: { code: string; message: string }): SealaneError {
  return new SealaneError(code, message);
}

export function invalidArgument(message: string, cause?: unknown): SealaneError {
  return new SealaneError('ERR_INVALID_ARGUMENT', message, { cause });
}

export function closed(): SealaneError {
  return new SealaneError('ERR_CLOSED', 'the room was left, or the client closed');
}

export function disconnected(message = 'the connection was lost'): SealaneError {
  return new SealaneError('ERR_DISCONNECTED', message);
}

export function unreachable(cause?: unknown): SealaneError {
  const message = 'the gateway did not answer: check its URL, and its list of origins';
  return new SealaneError('ERR_UNREACHABLE', message, { cause });
}
