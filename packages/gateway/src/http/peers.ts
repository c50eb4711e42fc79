import { type Peer, SealaneError, type WebRtcListener } from '@sealane/runtime';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { refusal, unsupportedMediaType } from './errors.ts';

const SDP = 'application/sdp';
const MAX_OFFER_BYTES = 64 * 1024;
/** How long a deleted peer has to take what is queued for it. */
const CLOSE_GRACE = 2000;

const sdpContent = { [SDP]: { schema: { type: 'string' } } };

const createSchema = {
  body: { content: sdpContent },
  response: {
    201: { description: 'The answer. Location names the peer.', content: sdpContent },
    400: refusal('The offer is not usable'),
    403: refusal('The origin is not listed'),
    413: refusal('The offer is too large'),
    415: refusal('The body is not SDP'),
    503: refusal('The gateway is full'),
  },
};

const deleteSchema = {
  params: { type: 'object', required: ['id'], properties: { id: { type: 'string' } } },
  response: {
    204: { description: 'The peer has closed', type: 'null' },
    403: refusal('The origin is not listed'),
    404: refusal('There is no such peer'),
  },
};

/** Signalling: an offer in, an answer out. Knowing a peer's id is the right to close it. */
export async function peerRoutes(
  app: FastifyInstance,
  { answer }: Pick<WebRtcListener, 'answer'>,
): Promise<void> {
  const peers = new Map<string, Peer>();

  app.removeAllContentTypeParsers();
  app.addContentTypeParser(SDP, { parseAs: 'buffer' }, (_request, body, done) => {
    done(null, body.toString());
  });

  app.post<{ Body: string | undefined }>(
    '/v1/peers',
    { schema: createSchema, bodyLimit: MAX_OFFER_BYTES },
    async (request, reply) => {
      if (request.body === undefined) throw unsupportedMediaType();
      const { sdp, peer } = answer(request.body);
      peers.set(peer.id, peer);
      void peer.closed.then(() => peers.delete(peer.id));
      return reply.code(201).type(SDP).header('location', locate(peer, request)).send(sdp);
    },
  );

  await app.register(async (bodiless) => {
    // Clients tend to send the same headers with every request, Content-Type among them.
    bodiless.addContentTypeParser('*', (_request, _body, done) => done(null));
    bodiless.delete<{ Params: { id: string } }>(
      '/v1/peers/:id',
      { schema: deleteSchema },
      async (request, reply) => {
        const peer = peers.get(request.params.id);
        if (!peer) throw new SealaneError('ERR_PEER_NOT_FOUND', 'no such peer: it may have closed');
        peers.delete(peer.id);
        if (peer.state === 'connecting') peer.abort('the peer was deleted');
        await peer.close({ signal: AbortSignal.timeout(CLOSE_GRACE) });
        return reply.code(204).send();
      },
    );
  });
}

/** Built on the path that was asked for, since a prefix may hold parameters. */
function locate(peer: Peer, request: FastifyRequest): string {
  const segments = request.originalUrl.split('?')[0].split('/').filter(Boolean);
  return `/${[...segments, peer.id].join('/')}`;
}
