// One gateway, with the options in its argument. It prints its ports once it listens.
import { readFileSync } from 'node:fs';
import Fastify from 'fastify';
import { sealane } from 'sealane/fastify';

const sdk = readFileSync(new URL(import.meta.resolve('sealane/client')));

const app = Fastify({ logger: { level: 'warn', base: null, stream: process.stderr } });
await app.register(sealane, JSON.parse(process.argv[2]));
app.get('/', (_request, reply) =>
  reply.type('text/html').send('<!doctype html><title>Test</title>'),
);
app.get('/client.js', (_request, reply) => reply.type('text/javascript').send(sdk));
await app.listen({ host: '127.0.0.1', port: 0 });
console.log(JSON.stringify({ port: app.server.address().port, sctpPort: app.sealane.sctpPort }));
// SIGTERM is left to end it at once, since closing waits for a browser's idle connections.
process.once('SIGINT', () => app.close().finally(() => process.exit()));
