import type { Peer } from '@sealane/runtime';
import type { FastifyInstance, FastifyPluginAsync } from 'fastify';
import fastifyPlugin from 'fastify-plugin';
import { servePeer } from './channels/dispatch.ts';
import { LabelRouter } from './channels/router.ts';
import { answerError } from './http/errors.ts';
import { healthRoutes } from './http/health.ts';
import { originGuard, parseOrigins } from './http/origins.ts';
import { peerRoutes } from './http/peers.ts';
import { openListeners } from './listeners.ts';
import { createRoomHandler } from './rooms/handler.ts';
import { InProcessBus } from './rooms/in-process-bus.ts';
import type { ChannelHandler, GatewayOptions } from './types.ts';

async function gateway(app: FastifyInstance, options: GatewayOptions): Promise<void> {
  const { webrtc, sctp, rooms = true, prefix } = options;
  const origins = parseOrigins(options.origins ?? []);
  const roomHandler =
    rooms === false
      ? undefined
      : createRoomHandler(new InProcessBus(), rooms === true ? {} : rooms);
  const router = new LabelRouter<ChannelHandler>(roomHandler);
  const onPeer = (peer: Peer): void => void servePeer(peer, router, app.log);

  app.decorate('channel', function (pattern, handler) {
    router.add(pattern, handler as ChannelHandler);
    return this;
  });

  const { answer } = await openListeners(app, { webrtc, sctp, onPeer });

  // A scope of its own keeps our parser, hook and error handler off the application's routes.
  await app.register(
    async (http) => {
      http.setErrorHandler(answerError);
      await http.register(healthRoutes);
      await http.register(async (api) => {
        await api.register(originGuard, { origins });
        await api.register(peerRoutes, { answer });
      });
    },
    { prefix },
  );
}

/**
 * Signalling over HTTP, channels routed by label, and rooms, for peers on both stacks.
 *
 * @example
 * const app = Fastify();
 * await app.register(sealane, { origins: ['https://app.example'] });
 * await app.listen({ port: 8080 });
 */
export const sealane: FastifyPluginAsync<GatewayOptions> = fastifyPlugin(gateway, {
  name: 'sealane',
  fastify: '5.x',
});
