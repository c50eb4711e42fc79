import { connect, createCertificateAuthority, issueCertificate } from '@sealane/runtime';
import Fastify from 'fastify';
import { onTestFinished } from 'vitest';
import { type GatewayOptions, sealane } from '../src/index.ts';

export const STACKS = ['webrtc', 'dtls-sctp'] as const;
export const PATIENCE = { timeout: 20_000, interval: 10 };

const host = '127.0.0.1';
export const authority = await createCertificateAuthority();
const ca = authority.cert;
export const server = { ca, ...(await issueCertificate(authority, { names: [host] })) };
export const client = { ca, ...(await issueCertificate(authority, { names: ['alice.example'] })) };

/** A gateway on loopback that lasts as long as the test. `prepare` adds its routes. */
export async function startGateway(
  options: Partial<GatewayOptions> = {},
  prepare = (_app: App) => {},
) {
  const logs: { level: number; msg: string; [key: string]: any }[] = [];
  const app = createApp((line) => logs.push(JSON.parse(line)));
  await app.register(sealane, {
    auth: { anonymous: true },
    ...options,
    webrtc: { host, ...options.webrtc },
    sctp: { ...server, host, port: 0, ...options.sctp },
  });
  prepare(app);
  const url = `${await app.listen({ host, port: 0 })}${options.prefix ?? ''}`;

  async function connectOver(stack: (typeof STACKS)[number], more = {}) {
    const peer = await (stack === 'webrtc'
      ? connect(url, more)
      : connect({ ...client, host, port: app.sealane.sctpPort!, ...more }));
    onTestFinished(() => peer.abort());
    return peer;
  }

  return { app, url, logs, connectOver };
}

type App = ReturnType<typeof createApp>;

export function createApp(write = (_line: string): unknown => undefined) {
  const app = Fastify({
    logger: { level: 'debug', stream: { write } },
    forceCloseConnections: true,
  });
  onTestFinished(() => app.close().catch(() => {}));
  return app;
}
