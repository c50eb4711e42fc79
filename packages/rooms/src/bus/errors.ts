import { SealaneError } from '@sealane/wire';

export function busClosed(): SealaneError {
  return new SealaneError('ERR_BUS_CLOSED', 'the gateway is shutting down: connect again');
}

export function gatewayStalled(): SealaneError {
  const message = 'the gateway was frozen, and cannot tell how old this message is: connect again';
  return new SealaneError('ERR_BUS_CLOSED', message);
}

export function nodeFailed(cause?: unknown): SealaneError {
  const message = 'the gateway that was asked could not answer: see its log';
  return new SealaneError('ERR_NODE_FAILED', message, { cause });
}

export function busUnavailable(reason: string, cause?: unknown): SealaneError {
  return new SealaneError('ERR_BUS_UNAVAILABLE', `${reason}: try again shortly`, { cause });
}

export function busBusy(): SealaneError {
  return new SealaneError('ERR_BUS_BUSY', 'too much is waiting for NATS: try again shortly');
}

export function tooLargeForNats(size: number, limit: number): SealaneError {
  const advice = 'send it in pieces, or raise max_payload in NATS';
  const message = `${size} bytes are more than the ${limit} that NATS takes: ${advice}`;
  return new SealaneError('ERR_MESSAGE_TOO_LARGE', message);
}
