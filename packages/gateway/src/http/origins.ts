import { SealaneError } from '@sealane/runtime';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import fastifyPlugin from 'fastify-plugin';
import { invalidOption } from '../validation.ts';

const PREFLIGHT_HEADERS = {
  'access-control-allow-methods': 'GET, POST, PUT, DELETE',
  'access-control-allow-headers': 'authorization, content-type, idempotency-key, last-event-id',
  'access-control-max-age': '600',
};

const preflightSchema = { hide: true, response: { 204: { type: 'null' } } };

/** Writes each origin as browsers send it. */
export function parseOrigins(origins: readonly string[]): ReadonlySet<string> {
  return new Set(
    origins.map((text, index) => {
      const url = URL.canParse(text) ? new URL(text) : undefined;
      if (!url?.host || url.host.includes('*') || url.pathname.length > 1) {
        throw invalidOption(
          `origins[${index}]`,
          `${JSON.stringify(text)} is not an origin: write it in full and without a path, like https://app.example`,
        );
      }
      return `${url.protocol}//${url.host}`;
    }),
  );
}

/**
 * Refuses requests from pages of other origins, and gives the listed ones CORS. A request without
 * an Origin header comes from no page, and passes.
 */
export const originGuard = fastifyPlugin(
  async (app: FastifyInstance, { origins }: { origins: ReadonlySet<string> }): Promise<void> => {
    app.addHook('onRequest', async (request, reply) => {
      const { origin } = request.headers;
      const vary = reply.getHeader('vary');
      reply.header('vary', vary ? `${vary}, Origin` : 'Origin');
      if (origin === undefined) return;
      if (origins.has(origin)) {
        reply.header('access-control-allow-origin', origin);
        reply.header('access-control-expose-headers', 'Location, Retry-After');
      } else if (!isOwnOrigin(origin, request)) {
        throw new SealaneError(
          'ERR_ORIGIN_REFUSED',
          `pages from ${origin} may not connect: add it to the gateway's origins`,
        );
      }
    });

    for (const path of ['/v1/peers', '/v1/peers/*', '/v1/rooms/*']) {
      app.options(path, { schema: preflightSchema }, async (_request, reply) =>
        reply.code(204).headers(PREFLIGHT_HEADERS).send(),
      );
    }
  },
);

function isOwnOrigin(origin: string, { protocol, host }: FastifyRequest): boolean {
  // Behind a proxy that ends TLS, a page on https reaches us over http.
  return origin === `${protocol}://${host}` || origin === `https://${host}`;
}
