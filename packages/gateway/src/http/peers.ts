import { Scheduler } from '@sealane/rooms';
import type { WebRtcListener } from '@sealane/runtime';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { PeerDirectory } from '../peers/directory.ts';
import type { Reception } from '../peers/reception.ts';
import type { Roster } from '../roster.ts';
import type { HttpCallers } from './callers.ts';
import { COMMON_REFUSALS, refusals, unsupportedMediaType } from './errors.ts';
import { locate } from './location.ts';

const SDP = 'application/sdp';
const MAX_OFFER_BYTES = 64 * 1024;

const sdpContent = { [SDP]: { schema: { type: 'string' } } };
const params = { type: 'object', required: ['id'], properties: { id: { type: 'string' } } };

const createSchema = {
  operationId: 'createPeer',
  summary: 'Answer a WebRTC offer',
  body: { content: sdpContent },
  response: {
    201: { description: 'The answer. Location names the peer.', content: sdpContent },
    ...COMMON_REFUSALS,
    ...refusals(413, 415),
  },
};

const deleteSchema = {
  operationId: 'deletePeer',
  summary: "Close one of the caller's peers",
  params,
  response: {
    204: { description: 'The peer has closed', type: 'null' },
    ...COMMON_REFUSALS,
    ...refusals(404),
  },
};

const refreshSchema = {
  ...deleteSchema,
  operationId: 'refreshPeer',
  summary: "Give one of the caller's peers the rights and the expiry of this request's token",
  response: { ...deleteSchema.response, 204: { description: 'Refreshed', type: 'null' } },
};

export interface PeerRoutesOptions {
  readonly callers: HttpCallers;
  readonly roster: Roster;
  readonly webrtc: WebRtcListener;
  readonly reception: Reception;
  readonly directory: PeerDirectory;
}

type PeerRequest = FastifyRequest<{ Params: { id: string } }>;

/** Answering an offer or closing a peer, in the scheduler's microseconds. */
const REQUEST_COST = 1000;

/** Signalling: an offer in, an answer out. The peer then belongs to the identity that offered. */
export async function peerRoutes(
  app: FastifyInstance,
  { callers, roster, webrtc, reception, directory }: PeerRoutesOptions,
): Promise<void> {
  // After an outage all clients come at once. They are let in a few at a time, so that those who
  // are connected, and the handshakes under way, have their turns in between.
  const scheduler = new Scheduler();
  app.addHook('onRequest', () => scheduler.reserve('', REQUEST_COST));
  app.addHook('onRequest', callers.authenticate);
  app.removeAllContentTypeParsers();
  app.addContentTypeParser(SDP, { parseAs: 'buffer' }, (_request, body, done) => {
    done(null, body.toString());
  });

  app.post<{ Body: string | undefined }>(
    '/v1/peers',
    { schema: createSchema, bodyLimit: MAX_OFFER_BYTES },
    async (request, reply) => {
      if (request.body === undefined) throw unsupportedMediaType(`send the offer as ${SDP}`);
      const caller = callers.connect(request, 'webrtc');
      const refusal = roster.refusalOf(caller, request.ip);
      if (refusal) throw refusal;
      const { sdp, peer } = webrtc.answer(request.body, { from: request.ip });
      reception.serve(peer, caller, request.ip);
      const location = locate(directory.add(peer, caller), request);
      return reply.code(201).type(SDP).header('location', location).send(sdp);
    },
  );

  const acting =
    (action: 'delete' | 'refresh') =>
    async (request: PeerRequest, reply: FastifyReply): Promise<FastifyReply> => {
      callers.charge(request);
      await directory.act(action, request.params.id, callers.verdictOf(request));
      return reply.code(204).send();
    };

  await app.register(async (bodiless) => {
    // Clients tend to send the same headers with every request, Content-Type among them.
    bodiless.addContentTypeParser('*', (_request, _body, done) => done(null));
    bodiless.delete('/v1/peers/:id', { schema: deleteSchema }, acting('delete'));
    bodiless.put('/v1/peers/:id/token', { schema: refreshSchema }, acting('refresh'));
  });
}
