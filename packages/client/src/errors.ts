/** Every failure of the client has a stable `code`, which is the gateway's if that refused. */
export class SealaneError extends Error {
  readonly code: SealaneErrorCode;

  constructor(code: SealaneErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.name = 'SealaneError';
    this.code = code;
  }
}

/** These end a client, since connecting again would change nothing. */
export const FINAL_FOR_CLIENT: readonly SealaneErrorCode[] = [
  'ERR_TOKEN_MISSING',
  'ERR_TOKEN_INVALID',
  'ERR_TOKEN_TOO_LARGE',
  'ERR_FORBIDDEN',
  'ERR_ORIGIN_REFUSED',
  'ERR_PEER_DELETED',
  'ERR_PROTOCOL',
] satisfies SealaneErrorCodeWithoutRetry[];

/** These end a room. Any other refusal of a join passes by itself, or ends the whole connection. */
export const FINAL_FOR_ROOM: readonly SealaneErrorCode[] = [
  'ERR_FORBIDDEN',
  'ERR_ROOM_NAME_INVALID',
  'ERR_TOO_MANY_ROOMS',
] satisfies SealaneErrorCodeWithoutRetry[];

/** After these, a WebSocket may do better. */
export const WEBRTC_ONLY: readonly SealaneErrorCode[] = ['ERR_WEBRTC_FAILED', 'ERR_SDP_INVALID'];

/** A later gateway may send a code that no table here has, which is passed on all the same. */
export function errorFrom({ code, message }: { code: string; message: string }): SealaneError {
  return new SealaneError(code as SealaneErrorCode, message);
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
