import { SealaneError } from '@sealane/runtime';

export function protocolError(what: string): SealaneError {
  return new SealaneError('ERR_PROTOCOL', `the client ${what}: use sealane/client`);
}
