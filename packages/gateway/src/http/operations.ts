import { createHash, timingSafeEqual } from 'node:crypto';
import type { Bus } from '@sealane/rooms';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { Registry } from 'prom-client';
import { tokenInvalid, tokenMissing } from '../access/errors.ts';
import type { Metrics } from '../metrics.ts';
import type { GatewayOptions } from '../options.ts';
import { draining, type Roster } from '../roster.ts';
import { bearerOf } from './callers.ts';
import { refusals } from './errors.ts';

const OK = {
  type: 'object',
  required: ['status'],
  properties: { status: { type: 'string', enum: ['ok'] } },
};

const healthSchema = {
  operationId: 'checkHealth',
  summary: 'Whether the process is alive',
  security: [],
  response: { 200: { ...OK, description: 'Alive' } },
};

const readySchema = {
  operationId: 'checkReadiness',
  summary: 'Whether this node should get new callers',
  security: [],
  response: { 200: { ...OK, description: 'Ready' }, 503: refusals(503)[503] },
};

const metricsSchema = {
  operationId: 'getMetrics',
  summary: 'Metrics for Prometheus',
  response: {
    200: { description: 'Metrics', content: { 'text/plain': { schema: { type: 'string' } } } },
    ...refusals(401),
  },
};

export interface OperationRoutesOptions {
  readonly roster: Roster;
  readonly bus: Bus;
  readonly metrics: Metrics;
  readonly exposure: NonNullable<GatewayOptions['metrics']>;
}

export async function operationRoutes(
  app: FastifyInstance,
  { roster, bus, metrics, exposure }: OperationRoutesOptions,
): Promise<void> {
  app.get('/healthz', { schema: healthSchema }, async () => ({ status: 'ok' }));

  app.get('/readyz', { schema: readySchema }, async (_request, reply) => {
    if (roster.isOpen && bus.ready) return { status: 'ok' };
    // Not thrown, since a probe that fails is no refusal to count.
    const away = { code: 'ERR_BUS_UNAVAILABLE', message: bus.trouble ?? 'the bus is closed' };
    const { code, message } = roster.isOpen ? away : draining();
    return reply.code(503).send({ statusCode: 503, code, error: 'Service Unavailable', message });
  });

  if (exposure === false) return;
  app.get('/metrics', { schema: metricsSchema }, async (request, reply) => {
    if (exposure !== true) checkBearer(request, exposure.token);
    return reply.type(Registry.PROMETHEUS_CONTENT_TYPE).send(await metrics.render());
  });
}

function checkBearer(request: FastifyRequest, expected: string): void {
  const token = bearerOf(request);
  if (token === undefined) throw tokenMissing();
  if (!timingSafeEqual(digest(token), digest(expected)))
    throw tokenInvalid('it is not metrics.token');
}

/** Gives both sides of a comparison one length. */
function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
