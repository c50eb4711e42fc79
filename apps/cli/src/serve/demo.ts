import { randomBytes } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { signToken } from '@sealane/gateway';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { shellQuote } from '../terminal.ts';
import type { Configuration } from './configuration/configuration.ts';

const ASSETS = [
  { path: '/', file: 'index.html', type: 'text/html; charset=utf-8' },
  { path: '/main.js', file: 'main.js', type: 'text/javascript; charset=utf-8' },
  { path: '/style.css', file: 'style.css', type: 'text/css; charset=utf-8' },
  { path: '/icon.svg', file: 'icon.svg', type: 'image/svg+xml' },
];

const PAGE_HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; '),
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-cache',
};

const LOOPBACK_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i;

const ALL_ROOMS = { publish: ['*'], subscribe: ['*'] };

const TOKEN_SCHEMA = {
  body: {
    type: 'object',
    required: ['name'],
    properties: { name: { type: 'string', minLength: 1, maxLength: 64 } },
  },
  response: { 200: { type: 'object', properties: { token: { type: 'string' } } } },
};

/** The built command, whichever link it was started by. The page lies beside it. */
const commandPath = realpathSync(process.argv[1]);

/** Every room for everyone. The secret lasts for this run, so its tokens open no other gateway. */
export function withDemoAuthentication(configuration: Configuration): Configuration {
  const { anonymous = true, jwt } = configuration.values.auth;
  const auth = {
    anonymous,
    certificates: [{ name: '*', ...ALL_ROOMS }],
    jwt: { ...jwt, secret: randomBytes(32).toString('hex') },
  };
  return { ...configuration, values: { ...configuration.values, auth } };
}

/** Stands in for an application's login: a visitor gets a token for the name that it asks for. */
export async function demoTokens(
  app: FastifyInstance,
  { secret }: { secret: string },
): Promise<void> {
  // A page of another origin cannot send JSON without a preflight, and none is answered here.
  app.post<{ Body: { name: string } }>(
    '/demo/token',
    { schema: TOKEN_SCHEMA },
    async ({ body }) => ({
      token: await signToken({ secret, sub: body.name, ...ALL_ROOMS }),
    }),
  );
}

/** DNS rebinding makes another site's page our own origin, but its name stays in the Host header. */
export async function loopbackOnly(
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply | undefined> {
  if (LOOPBACK_HOST.test(request.host)) return undefined;
  return reply.code(403).send({
    statusCode: 403,
    code: 'ERR_HOST_REFUSED',
    error: 'Forbidden',
    message: 'the demo answers only to localhost and 127.0.0.1',
  });
}

export async function demoPage(app: FastifyInstance): Promise<void> {
  for (const { path, file, type } of ASSETS) {
    const body = readFileSync(join(dirname(commandPath), 'chat', file));
    const schema = { response: { 200: { content: { [type]: { schema: { type: 'string' } } } } } };
    app.get(path, { schema }, (_request, reply) =>
      reply.headers(PAGE_HEADERS).type(type).send(body),
    );
  }

  // Tells the page how the peer is protected, which browsers tell only in part.
  app.channel('sealane/ping', async (channel, { peer }) => {
    for await (const _ping of channel) await channel.send(JSON.stringify(peer.security));
  });
}

/** Works from any folder, whether Sealane is a checkout or is installed. */
export function joinCommand(gateway: string, stateDir: string): string {
  const flags = ['--gateway', gateway, '--state-dir', resolve(stateDir)];
  return ['node', commandPath, 'chat', 'lobby', ...flags].map(shellQuote).join(' ');
}
