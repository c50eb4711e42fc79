import { STATUS_CODES } from 'node:http';
import { BUS_ERRORS, ROOM_ERRORS } from '@sealane/rooms';
import { SealaneError } from '@sealane/runtime';
import { RUNTIME_ERRORS } from '@sealane/runtime/declarations';
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { GATEWAY_ERRORS } from '../error-codes.ts';
import type { Refused } from '../limits.ts';
import { isFromEventSource, putOffEventSource } from './event-source.ts';

const MAX_LOGGED_REASON = 200;

const ERRORS: SealaneErrorTable = {
  ...GATEWAY_ERRORS,
  ...RUNTIME_ERRORS,
  ...ROOM_ERRORS,
  ...BUS_ERRORS,
};
const STATUSES = new Map(Object.entries(ERRORS).map(([code, { status }]) => [code, status]));

const HEADERS_BY_STATUS: Readonly<Record<number, Record<string, string> | undefined>> = {
  401: { 'www-authenticate': 'Bearer' },
  426: { upgrade: 'websocket' },
  429: { 'retry-after': '1' },
  503: { 'retry-after': '5' },
};

/** The fields of Fastify's errors. None is required, since an application's hook may refuse too. */
const REFUSAL_SCHEMA = {
  type: 'object',
  properties: {
    statusCode: { type: 'integer' },
    code: { type: 'string' },
    error: { type: 'string' },
    message: { type: 'string' },
  },
};

/** What any route that asks for a token may answer. */
export const COMMON_REFUSALS = refusals(400, 401, 403, 429, 503);

/** Response schemas for these statuses. */
export function refusals(...statuses: number[]): Record<number, object> {
  return Object.fromEntries(
    statuses.map((status) => [
      status,
      { ...REFUSAL_SCHEMA, description: codesOf(status).join(', ') },
    ]),
  );
}

export function statusOf(code: string): number | undefined {
  return STATUSES.get(code);
}

function codesOf(status: number): string[] {
  return [...STATUSES.keys()].filter((code) => statusOf(code) === status);
}

/** Answers the gateway's own refusals, and leaves other errors to the application's handler. */
export function answerErrors(
  refused: Refused,
): (error: FastifyError, request: FastifyRequest, reply: FastifyReply) => void {
  return (error, request, reply) => {
    // Only a code of ours has a status.
    const { code, message } = fromFastify(error, request) as SealaneError;
    const statusCode = statusOf(code);
    if (statusCode === undefined) throw error;
    refused(code);
    request.log.info(describeRefusal({ code, message }), 'request refused');
    const headers = HEADERS_BY_STATUS[statusCode] ?? {};
    reply.headers(headers);
    if (headers['retry-after'] && isFromEventSource(request)) {
      putOffEventSource(reply, { code, message });
    } else {
      reply.code(statusCode).send({ statusCode, code, error: STATUS_CODES[statusCode], message });
    }
  };
}

/** For the log. A token has many ways to be invalid, and a WebSocket is told only the code. */
export function describeRefusal({ code, message }: Pick<SealaneError, 'code' | 'message'>): object {
  return code === 'ERR_TOKEN_INVALID'
    ? { code, reason: message.slice(0, MAX_LOGGED_REASON) }
    : { code };
}

export function badRequest(message: string): SealaneError {
  return new SealaneError('ERR_BAD_REQUEST', message);
}

export function unsupportedMediaType(message: string): SealaneError {
  return new SealaneError('ERR_UNSUPPORTED_MEDIA_TYPE', message);
}

function fromFastify(error: FastifyError, request: FastifyRequest): FastifyError | SealaneError {
  const { bodyLimit, url } = request.routeOptions;
  const isOffer = url?.endsWith('/v1/peers');
  switch (error.code) {
    case 'FST_ERR_VALIDATION':
    case 'FST_ERR_CTP_INVALID_CONTENT_LENGTH':
      return badRequest(error.message);
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return unsupportedMediaType(
        isOffer ? 'send the offer as application/sdp' : 'Content-Type is malformed',
      );
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return new SealaneError(
        isOffer ? 'ERR_BODY_TOO_LARGE' : 'ERR_MESSAGE_TOO_LARGE',
        `the body is over the limit of ${bodyLimit} bytes`,
      );
    default:
      return error;
  }
}
