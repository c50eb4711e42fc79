import { STATUS_CODES } from 'node:http';
import { SealaneError } from '@sealane/runtime';
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import type { Refused } from '../limits.ts';
import { isFromEventSource, putOffEventSource } from './event-source.ts';

export const CODES_BY_STATUS = {
  400: ['ERR_BAD_REQUEST', 'ERR_SDP_INVALID', 'ERR_ROOM_NAME_INVALID', 'ERR_JSON_INVALID'],
  401: ['ERR_TOKEN_MISSING', 'ERR_TOKEN_INVALID', 'ERR_TOKEN_EXPIRED'],
  403: ['ERR_FORBIDDEN', 'ERR_ORIGIN_REFUSED'],
  404: ['ERR_PEER_NOT_FOUND'],
  413: ['ERR_BODY_TOO_LARGE', 'ERR_MESSAGE_TOO_LARGE'],
  415: ['ERR_UNSUPPORTED_MEDIA_TYPE'],
  426: ['ERR_UPGRADE_REQUIRED'],
  429: [
    'ERR_RATE_LIMITED',
    'ERR_TOO_MANY_UPLOADS',
    'ERR_TOO_MANY_PEERS_FOR_IDENTITY',
    'ERR_TOO_MANY_PEERS_FROM_ADDRESS',
  ],
  503: [
    'ERR_TOO_MANY_PEERS',
    'ERR_TOO_MANY_PENDING_PEERS',
    'ERR_DRAINING',
    'ERR_LISTENER_CLOSED',
    'ERR_AUTH_UNAVAILABLE',
    'ERR_BUS_UNAVAILABLE',
    'ERR_BUS_BUSY',
    'ERR_BUS_CLOSED',
    'ERR_NODE_FAILED',
  ],
};

const MAX_LOGGED_REASON = 200;

type Status = keyof typeof CODES_BY_STATUS;

const STATUS_BY_CODE = new Map(
  Object.entries(CODES_BY_STATUS).flatMap(([status, codes]) =>
    codes.map((code) => [code, Number(status)] as const),
  ),
);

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
export function refusals(...statuses: Status[]): Record<number, object> {
  return Object.fromEntries(
    statuses.map((status) => [
      status,
      { ...REFUSAL_SCHEMA, description: CODES_BY_STATUS[status].join(', ') },
    ]),
  );
}

export function statusOf(code: string): number | undefined {
  return STATUS_BY_CODE.get(code);
}

/** Answers the gateway's own refusals, and leaves other errors to the application's handler. */
export function answerErrors(
  refused: Refused,
): (error: FastifyError, request: FastifyRequest, reply: FastifyReply) => void {
  return (error, request, reply) => {
    const { code, message } = fromFastify(error, request);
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
