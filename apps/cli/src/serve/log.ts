import Fastify, {
  type FastifyBaseLogger,
  type FastifyReply,
  type FastifyRequest,
  LogController,
} from 'fastify';
import type { Configuration } from './configuration/configuration.ts';

export type Log = FastifyBaseLogger;

/** Fastify's own pino, writing to standard error. */
export function createLog({ values, demo }: Configuration): Log {
  const level = values.log.level ?? (demo ? 'warn' : 'info');
  const serializers = { req: describeRequest };
  return Fastify({ logger: { level, serializers, stream: process.stderr } }).log;
}

/** One line a request, at the level `debug`. */
export class RequestLog extends LogController {
  override incomingRequest(): void {}

  override routeNotFound(): void {}

  override requestCompleted(err: Error | null, req: FastifyRequest, res: FastifyReply): void {
    if (err) res.log.warn({ req, err }, 'request failed');
    else res.log.debug({ req, res, responseTime: res.elapsedTime }, 'request completed');
  }
}

/** The route and not the URL, which may hold a peer's id, or a token that someone put there. */
function describeRequest({ method, routeOptions, ip }: FastifyRequest): Record<string, unknown> {
  return { method, route: routeOptions?.url, remoteAddress: ip };
}
