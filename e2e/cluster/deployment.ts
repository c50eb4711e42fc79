import '../support/built.ts';
import { fileURLToPath } from 'node:url';
import { signToken } from '@sealane/gateway';
import { connect, createCertificateAuthority, issueCertificate } from '@sealane/runtime';
import type { TestContext } from 'vitest';
import { startNats } from '../support/nats.ts';
import { start } from '../support/processes.ts';
import { startBalancer } from './balancer.ts';

const SCRIPT = fileURLToPath(new URL('gateway.js', import.meta.url));
const host = '127.0.0.1';
const secret = 'a secret for tests, of 32 bytes!';
const rights = { publish: ['*'], subscribe: ['*'] };

export const tokenFor = (sub: string) => signToken({ secret, sub, ...rights });

/** NATS, two gateways as processes, and a balancer that prefers the first. */
export async function deploy(context: TestContext) {
  const nats = await startNats(context);
  const authority = await createCertificateAuthority();
  const credentials = async (name: string) => ({
    ...(await issueCertificate(authority, { names: [name] })),
    ca: authority.cert,
  });
  const options = JSON.stringify({
    nats: { servers: nats.url },
    auth: { jwt: { secret }, certificates: [{ name: 'service.test', ...rights }] },
    webrtc: { host },
    sctp: { host, port: 0, ...(await credentials(host)) },
  });

  async function startGateway() {
    const { child, waitFor } = start(process.execPath, [SCRIPT, options]);
    const { port, sctpPort } = JSON.parse((await waitFor('stdout', /\{.*\}/))[0]);
    const url = `http://${host}:${port}`;

    async function call(method: string, path: string, as = 'observer', body?: string) {
      const headers = { authorization: `Bearer ${await tokenFor(as)}` };
      return fetch(new URL(path, url), { method, headers, body });
    }

    return {
      port,
      url,
      call,
      kill: () => child.kill('SIGKILL'),
      readiness: async () => (await call('GET', '/readyz')).status,
      async members(room: string) {
        const { members } = (await (await call('GET', `/v1/rooms/${room}/members`)).json()) as any;
        return members.map(({ name, transport }: any) => `${name} by ${transport}`).sort();
      },
      async connectService() {
        const peer = await connect({
          host,
          port: sctpPort,
          ...(await credentials('service.test')),
        });
        context.onTestFinished(() => peer.abort());
        return peer;
      },
    };
  }

  const [first, second] = await Promise.all([startGateway(), startGateway()]);
  const { port } = await startBalancer(context, [first.port, second.port]);
  return { nats, first, second, url: `http://${host}:${port}` };
}
