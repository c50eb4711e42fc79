import swagger from '@fastify/swagger';
import type { FastifyInstance } from 'fastify';
import fastifyPlugin from 'fastify-plugin';

/** Not `swagger`, which the application may have taken for its own document. */
const DECORATOR = 'sealaneOpenApi';

/** Describes the routes that are added to its scope after it. */
export const openApi = fastifyPlugin(async (app: FastifyInstance): Promise<void> => {
  const options = {
    decorator: DECORATOR,
    openapi: {
      openapi: '3.1.0',
      info: { title: 'Sealane gateway', version: '1' },
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } as const } },
      security: [{ token: [] }],
    },
  };
  await app.register(swagger, options);

  const schema = {
    operationId: 'getOpenApi',
    summary: 'This document',
    security: [],
    response: { 200: { description: 'OpenAPI 3.1', type: 'object', additionalProperties: true } },
  };
  app.get('/v1/openapi.json', { schema }, async () => app.getDecorator<() => object>(DECORATOR)());
});
