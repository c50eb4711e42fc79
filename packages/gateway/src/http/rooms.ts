import { createHash } from 'node:crypto';
import type { OutgoingHttpHeaders } from 'node:http';
import { formatPosition, parsePosition } from '@sealane/rooms';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Limits } from '../limits.ts';
import type { RoomsContext } from '../rooms/adapters.ts';
import { EventStream } from '../rooms/event-stream.ts';
import type { Roster } from '../roster.ts';
import type { HttpCallers } from './callers.ts';
import { badRequest } from './errors.ts';
import { readMessage } from './message-body.ts';
import * as schemas from './room-schemas.ts';
import { Uploads } from './uploads.ts';

export interface RoomRoutesOptions {
  readonly callers: HttpCallers;
  readonly roster: Roster;
  readonly rooms: RoomsContext;
  readonly limits: Limits;
}

interface RoomRoute {
  Params: { room: string; '*': string };
  Querystring: { room?: string };
  Headers: { 'idempotency-key'?: string; 'last-event-id'?: string };
  Body: Buffer | undefined;
}

type Request = FastifyRequest<RoomRoute>;

export async function roomRoutes(
  app: FastifyInstance,
  { callers, roster, rooms: context, limits }: RoomRoutesOptions,
): Promise<void> {
  const { rooms } = context;

  async function publish(room: string, request: Request): Promise<object> {
    const { body = Buffer.alloc(0), headers } = request;
    const message = readMessage(body, headers);
    const caller = callers.callerOf(request);
    let key = headers['idempotency-key'];
    // Anonymous callers are one identity, and two of them may well count from 1.
    if (key && caller.identity.kind === 'anonymous') key += ` ${hashOf(body)}`;
    return { id: formatPosition(await rooms.submit(room, caller, message, { key })) };
  }

  async function listMembers(room: string, request: Request): Promise<object> {
    return { members: await rooms.members(room, callers.charge(request)) };
  }

  async function follow(room: string, request: Request, reply: FastifyReply): Promise<void> {
    const lastId = request.headers['last-event-id'];
    const after = lastId ? parsePosition(lastId) : undefined;
    if (lastId && !after) throw badRequest('Last-Event-ID is not the id of an event');
    const caller = callers.charge(request);
    const refusal = roster.refusalOf(caller, request.ip);
    if (refusal) throw refusal;
    // No 'close' would come to give its place back.
    if (!reply.raw.socket || reply.raw.socket.destroyed) {
      throw badRequest('an event stream needs an open connection of its own: do not pipeline it');
    }

    const stream = new EventStream(context, caller, reply.raw);
    roster.add(caller, request.ip, stream);
    await stream.join(room, after);
    reply.hijack();
    const reason = await stream.run(reply.getHeaders() as OutgoingHttpHeaders);
    if (!reason || reason === caller.ended.reason) return;
    if (reason.code === 'ERR_INTERNAL')
      request.log.error({ err: reason.cause }, 'the event stream failed');
    else request.log.info({ code: reason.code }, 'the event stream ended');
  }

  const routes = [
    { method: 'POST', suffix: '/messages', schema: schemas.publishSchema, serve: publish },
    { method: 'GET', suffix: '/events', schema: schemas.eventsSchema, serve: follow },
    { method: 'GET', suffix: '/members', schema: schemas.membersSchema, serve: listMembers },
  ];
  const uploads = new Uploads(limits);
  const common = { bodyLimit: limits.maxMessageSize, exposeHeadRoute: false };

  app.addHook('onRequest', callers.authenticate);
  app.addHook('preParsing', async (request, reply, body) =>
    request.method === 'POST' ? uploads.meter(body, callers.accountOf(request), reply.raw) : body,
  );
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));

  for (const { method, suffix, schema, serve } of routes) {
    app.route<RoomRoute>({
      ...common,
      method,
      url: `/v1/rooms/:room${suffix}`,
      schema,
      handler: (request, reply) => serve(roomOf(request.params.room, request), request, reply),
    });
  }

  // A parameter takes no slash, nor more than the application's `maxParamLength`. A wildcard does.
  app.route<RoomRoute>({
    ...common,
    method: ['GET', 'POST'],
    url: '/v1/rooms/*',
    schema: { hide: true, querystring: schemas.querystring, headers: schemas.headers },
    async handler(request, reply) {
      const path = request.params['*'];
      const route = routes.find(
        ({ method, suffix }) => method === request.method && path.endsWith(suffix),
      );
      if (!route) return reply.callNotFound();
      return route.serve(roomOf(path.slice(0, -route.suffix.length), request), request, reply);
    },
  });
}

function hashOf(body: Buffer): string {
  return createHash('sha256').update(body).digest('base64url');
}

function roomOf(inPath: string, { query }: Request): string {
  if (query.room === undefined) return inPath;
  if (inPath === '-') return query.room;
  throw badRequest('name the room once: with ?room=, the path has "-" in its place');
}
