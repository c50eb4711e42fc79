import type { AddressInfo } from 'node:net';
import { sealane } from '@sealane/gateway';
import { backend, type SecurityOptions } from '@sealane/runtime';
import Fastify, { type FastifyInstance } from 'fastify';
import type { ServeFlags } from '../commands/serve.ts';
import { explainBindFailure, hasCode } from '../failure.ts';
import { hasSecurityFlags, loadSecurity } from '../security.ts';
import { aborted } from '../signals.ts';
import { prepareState, readState } from '../state.ts';
import { formatAddress } from '../terminal.ts';
import { demoPage, joinCommand, loopbackOnly } from './demo.ts';

const WILDCARDS = ['0.0.0.0', '::'];
const REQUEST_TIMEOUT = 30_000;

/** Runs a gateway until the signal aborts. */
export async function serve(flags: ServeFlags, signal: AbortSignal): Promise<void> {
  const { host, announce, maxPeers } = flags;
  const security = await chooseSecurity(flags);
  const app = Fastify({
    logger: { level: 'warn', stream: process.stderr },
    requestTimeout: REQUEST_TIMEOUT,
    // Browsers keep spare connections open, on which a close would otherwise wait.
    forceCloseConnections: true,
  });

  try {
    if (flags.demo) app.addHook('onRequest', loopbackOnly);
    await app.register(sealane, {
      auth: { anonymous: true },
      webrtc: { host, port: flags.webrtcPort, announce },
      sctp: { ...security, host, port: flags.sctpPort },
      limits: { maxPeers },
      origins: flags.origin,
    });
    if (flags.demo) await app.register(demoPage);
    await app.listen({ host: host ?? '127.0.0.1', port: flags.port });
  } catch (error) {
    // Fastify throws a plugin's error again as it closes.
    await app.close().catch(() => {});
    throw explainBindFailure(error, { ...portAtFault(error, flags), host });
  }

  console.log(`${describe(app, flags)}\n${backend().description}`);
  await aborted(signal);
  await app.close();
}

async function chooseSecurity(flags: ServeFlags): Promise<SecurityOptions> {
  if (hasSecurityFlags(flags)) return loadSecurity(flags);
  const { host, stateDir } = flags;
  await prepareState(stateDir, host === undefined || WILDCARDS.includes(host) ? [] : [host]);
  return readState(stateDir, 'server');
}

function portAtFault(
  error: unknown,
  flags: ServeFlags,
): { protocol: 'TCP' | 'UDP'; port: number; flag: string } {
  if (hasCode(error, 'ERR_WEBRTC_LISTENER')) {
    return { protocol: 'UDP', port: flags.webrtcPort, flag: '--webrtc-port' };
  }
  if (hasCode(error, 'ERR_SCTP_LISTENER')) {
    return { protocol: 'UDP', port: flags.sctpPort, flag: '--sctp-port' };
  }
  return { protocol: 'TCP', port: flags.port, flag: '--port' };
}

function describe(app: FastifyInstance, flags: ServeFlags): string {
  const { address, port } = app.server.address() as AddressInfo;
  const { webrtcPort, sctpPort } = app.sealane;
  const url = `http://${formatAddress(address, port)}/`;
  const ports = `WebRTC is on UDP port ${webrtcPort}, and DTLS over SCTP on UDP port ${sctpPort}.`;
  if (!flags.demo) {
    return `The gateway is at ${url}\n${ports}\nWhoever can reach that URL can join any room.`;
  }
  return [
    'Open the chat in a browser:',
    `  ${url}`,
    'Join it from a terminal:',
    `  ${joinCommand(`127.0.0.1:${sctpPort}`, flags.stateDir)}`,
    `${ports} Ctrl-C stops.`,
  ].join('\n\n');
}
