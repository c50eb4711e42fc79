import type { BusOptions } from '@sealane/bus-nats/declarations';
import type { HistoryLimits } from '@sealane/rooms';
import { SealaneError } from '@sealane/runtime';
import type { FastifyInstance, FastifyPluginAsync } from 'fastify';
import fastifyPlugin from 'fastify-plugin';
import { z } from 'zod';
import { Authenticator } from './access/authenticator.ts';
import { FailureLimit } from './access/failure-limit.ts';
import { Dispatcher } from './channels/dispatcher.ts';
import { checkOptions } from './check-options.ts';
import { api } from './http/api.ts';
import { parseOrigins } from './http/origins.ts';
import { openListeners } from './listeners.ts';
import { Metrics } from './metrics.ts';
import { openBus } from './open-bus.ts';
import type { GatewayOptions } from './options.ts';
import { PeerDirectory } from './peers/directory.ts';
import { Reception } from './peers/reception.ts';
import { RoomAdapters } from './rooms/adapters.ts';
import { Roster } from './roster.ts';
import type { ChannelHandler, Gateway } from './types.ts';
import { parse } from './validation.ts';

/** The longest that a timer can wait. */
const MAX_LINGER = 2 ** 31 - 1;
const drainSchema = z.strictObject({ linger: z.number().min(0).max(MAX_LINGER).default(0) });

/** The share of Fastify's time for a plugin that the bus may take, so that its error comes first. */
const BUS_START_SHARE = 0.85;

function busOptions(
  app: FastifyInstance,
  { nats, limits }: GatewayOptions,
  history: HistoryLimits,
): BusOptions {
  const keys = Object.keys(history) as (keyof HistoryLimits)[];
  const defaulted = keys.filter((key) => limits?.history?.[key] === undefined);
  const { pluginTimeout } = app.initialConfig;
  const startTimeout = pluginTimeout ? pluginTimeout * BUS_START_SHARE : undefined;
  return { nats, history, defaulted, startTimeout };
}

async function gateway(app: FastifyInstance, options: GatewayOptions): Promise<void> {
  const { log } = app;
  const { limits } = checkOptions(options);
  const origins = parseOrigins(options.origins ?? []);
  const access = {
    authenticator: new Authenticator(options.auth, log),
    failures: new FailureLimit(limits, options.auth.authenticate ? 'hook' : 'signature'),
    limits,
  };
  const metrics = new Metrics();
  const { refused } = metrics;
  const roster = new Roster(limits, metrics, log);

  const bus = await openBus(busOptions(app, options, limits.history), log);
  const rooms = options.rooms === false ? undefined : new RoomAdapters(bus, limits, refused);
  const dispatcher = new Dispatcher(rooms, limits, refused, log);
  const { bareMessages = [] } = options;
  const reception = new Reception({ access, roster, dispatcher, bareMessages, refused, log });
  const { webrtc, sctp } = await openListeners(options, limits, reception).catch(async (error) => {
    await bus.close();
    throw error;
  });

  const drain: Gateway['drain'] = async (drainOptions = {}) => {
    const { linger } = parse(drainSchema, drainOptions);
    roster.stopAdmitting();
    await rooms?.drain();
    await roster.dismiss(linger);
    // Those who lingered may have published to the last.
    await rooms?.drain();
  };

  // Before the HTTP server closes, which would wait for event streams and WebSockets.
  app.addHook('preClose', () => drain());
  app.addHook('onClose', async () => {
    await Promise.all([webrtc.close(), sctp?.close()]);
    await bus.close();
  });
  if (sctp) {
    metrics.watchCertificate(() => sctp.certificateExpiry);
    // Peers wait in the listener's backlog until the application has added its routes.
    app.addHook('onReady', async () => {
      reception.accept(sctp).catch((err) => log.error({ err }, 'the SCTP listener failed'));
    });
  }

  app.decorate('channel', function (pattern, handler, routeOptions) {
    dispatcher.addRoute(pattern, handler as ChannelHandler, routeOptions);
    return this;
  });
  app.decorate('sealane', {
    webrtcPort: webrtc.port,
    sctpPort: sctp?.port,
    drain,
    countRefusal: refused,
    metrics: () => metrics.render(),
    updateCertificates(security) {
      if (!sctp) throw new SealaneError('ERR_NOT_SUPPORTED', 'the gateway has no sctp listener');
      sctp.updateCertificates(security);
    },
  });

  await app.register(api, {
    prefix: options.prefix,
    exposure: options.metrics ?? true,
    directory: new PeerDirectory(bus),
    access,
    roster,
    rooms,
    origins,
    bus,
    metrics,
    webrtc,
    reception,
  });
}

/**
 * Signalling over HTTP, channels routed by label, and rooms, for peers on both stacks.
 *
 * @example
 * const app = Fastify();
 * await app.register(sealane, { auth: { jwt: { secret } }, origins: ['https://app.example'] });
 * await app.listen({ port: 8080 });
 */
export const sealane: FastifyPluginAsync<GatewayOptions> = fastifyPlugin(gateway, {
  name: 'sealane',
  fastify: '5.x',
});
