import { randomInt } from 'node:crypto';
import { parsePosition } from '@sealane/rooms';
import type { FastifyReply, FastifyRequest } from 'fastify';

/** Readers that were refused together come back spread over this time. */
const MIN_RETRY = 1000;
const MAX_RETRY = 3000;

/** Whether the request is for a room's events, and asks for them as `EventSource` does. */
export function isFromEventSource({ method, url, headers }: FastifyRequest): boolean {
  const [path] = url.split('?');
  return method === 'GET' && path.endsWith('/events') && headers.accept === 'text/event-stream';
}

/**
 * An `EventSource` gives up for good at any status but 200, and comes back after a stream has ended
 * (HTML §9.2.3). So a refusal that will pass is a stream with nothing but its `end`.
 */
export function putOffEventSource(
  reply: FastifyReply,
  refusal: { code: string; message: string },
): void {
  const { headers, raw } = reply.request;
  const lastId = String(headers['last-event-id']);
  const fields = [
    `retry: ${randomInt(MIN_RETRY, MAX_RETRY)}`,
    // By the standard, an event without an id makes the reader forget the one it came with.
    ...(parsePosition(lastId) ? [`id: ${lastId}`] : []),
    'event: end',
    `data: ${JSON.stringify(refusal)}`,
  ];
  // On a new connection, the next attempt can reach another node.
  if (raw.httpVersionMajor === 1) reply.header('connection', 'close');
  reply
    .code(200)
    .type('text/event-stream; charset=utf-8')
    .header('cache-control', 'no-store')
    .send(`${fields.join('\n')}\n\n`);
}
