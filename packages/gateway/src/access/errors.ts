import { SealaneError } from '@sealane/runtime';

export function tokenMissing(): SealaneError {
  return new SealaneError('ERR_TOKEN_MISSING', 'send a token as "Authorization: Bearer TOKEN"');
}

export function tokenInvalid(reason: string): SealaneError {
  return new SealaneError('ERR_TOKEN_INVALID', `the token is refused: ${reason}`);
}

export function tokenExpired(): SealaneError {
  return new SealaneError('ERR_TOKEN_EXPIRED', 'the token has expired: get a new one');
}

export function forbidden(reason: string): SealaneError {
  return new SealaneError('ERR_FORBIDDEN', reason);
}

export function authUnavailable(): SealaneError {
  return new SealaneError('ERR_AUTH_UNAVAILABLE', 'credentials cannot be checked now: try again');
}
