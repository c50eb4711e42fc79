import { SealaneError } from '@sealane/runtime';

export function busClosed(): SealaneError {
  return new SealaneError('ERR_BUS_CLOSED', 'the gateway is shutting down: connect again');
}

export function nodeFailed(cause?: unknown): SealaneError {
  const message = 'the gateway that was asked could not answer: see its log';
  return new SealaneError('ERR_NODE_FAILED', message, { cause });
}
