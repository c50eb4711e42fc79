import type { FastifyInstance } from 'fastify';

const schema = {
  response: {
    200: {
      description: 'The process is alive',
      type: 'object',
      required: ['status'],
      properties: { status: { type: 'string', enum: ['ok'] } },
    },
  },
};

export async function healthRoutes(app: FastifyInstance): Promise<void> {
  app.get('/healthz', { schema }, async () => ({ status: 'ok' }));
}
