import { STATUS_CODES } from 'node:http';
import { SealaneError } from '@sealane/runtime';
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';

const STATUS_BY_CODE: Readonly<Record<string, number | undefined>> = {
  ERR_SDP_INVALID: 400,
  ERR_ORIGIN_REFUSED: 403,
  ERR_PEER_NOT_FOUND: 404,
  ERR_BODY_TOO_LARGE: 413,
  ERR_UNSUPPORTED_MEDIA_TYPE: 415,
  ERR_TOO_MANY_PEERS: 503,
  ERR_LISTENER_CLOSED: 503,
};

const RETRY_AFTER_SECONDS = 5;

/** The schema of a refusal. It has the fields of Fastify's own errors. */
export function refusal(description: string): object {
  return {
    description,
    type: 'object',
    required: ['statusCode', 'code', 'error', 'message'],
    properties: {
      statusCode: { type: 'integer' },
      code: { type: 'string' },
      error: { type: 'string' },
      message: { type: 'string' },
    },
  };
}

/** Answers the gateway's own refusals, and leaves other errors to the application's handler. */
export function answerError(
  error: FastifyError,
  request: FastifyRequest,
  reply: FastifyReply,
): void {
  const { code, message } = fromFastify(error, request);
  const statusCode = STATUS_BY_CODE[code];
  if (statusCode === undefined) throw error;
  if (statusCode === 503) reply.header('retry-after', RETRY_AFTER_SECONDS);
  reply.code(statusCode).send({ statusCode, code, error: STATUS_CODES[statusCode], message });
}

export function unsupportedMediaType(): SealaneError {
  return new SealaneError('ERR_UNSUPPORTED_MEDIA_TYPE', 'send the offer as application/sdp');
}

function fromFastify(error: FastifyError, request: FastifyRequest): FastifyError | SealaneError {
  switch (error.code) {
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return unsupportedMediaType();
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return new SealaneError(
        'ERR_BODY_TOO_LARGE',
        `the body is over the limit of ${request.routeOptions.bodyLimit} bytes`,
      );
    default:
      return error;
  }
}
