import type { Server as HttpsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { sealane } from '@sealane/gateway';
import { formatAddress, messageOf } from '@sealane/runtime/support';
import Fastify, { type FastifyInstance } from 'fastify';
import { openCapture } from '../capture.ts';
import { readHttps, readSctpSecurity } from './certificates.ts';
import type { Configuration } from './configuration/configuration.ts';
import { demoPage, demoTokens, loopbackOnly } from './demo.ts';
import { dropCounter, guardDescriptors } from './descriptors.ts';
import { explainStartFailure } from './failures.ts';
import type { Service } from './lifecycle.ts';
import { type Log, RequestLog } from './log.ts';
import { pluginOptions } from './plugin-options.ts';

const REQUEST_TIMEOUT = 30_000;
/** The longest token that the gateway takes, and Node's default for all the other headers. */
const MAX_HEADER_SIZE = 64 * 1024;

export interface Addresses {
  readonly url: string;
  readonly webrtcPort: number;
  readonly sctpPort: number | undefined;
}

/** One gateway, or several that share an HTTP port. */
export interface Gateways extends Service {
  readonly addresses: readonly Addresses[];
}

/** Runs one gateway in this process. `prepare` may add hooks, before any route exists. */
export async function startNode(
  configuration: Configuration,
  log: Log,
  prepare?: (app: FastifyInstance, noteDrop: () => void) => void,
): Promise<Gateways> {
  const { host, http, auth, pcap, shutdown } = configuration.values;
  const https = readHttps(configuration);
  const server = { maxHeaderSize: MAX_HEADER_SIZE };
  const app: FastifyInstance = Fastify({
    loggerInstance: log,
    logController: new RequestLog(),
    ...(https ? { https: { ...https, ...server } } : { http: server }),
    trustProxy: http.trustedProxies ?? false,
    requestTimeout: REQUEST_TIMEOUT,
    // Browsers keep spare connections open, on which a close would otherwise wait.
    forceCloseConnections: true,
    // The gateway refuses for itself during a drain, in a way that an EventSource survives.
    return503OnClosing: false,
  });
  const capture = pcap ? openCapture(pcap, (text) => log.warn('%s', text)) : undefined;

  try {
    const noteDrop = dropCounter(app);
    guardDescriptors(app, noteDrop);
    prepare?.(app, noteDrop);
    if (configuration.demo) app.addHook('onRequest', loopbackOnly);
    await app.register(sealane, pluginOptions(configuration, capture));
    if (configuration.demo && auth.jwt.secret) {
      await app.register(demoPage).register(demoTokens, { secret: auth.jwt.secret });
    }
    await app.listen({ host: http.host ?? host ?? '127.0.0.1', port: http.port });
  } catch (error) {
    // Fastify throws a plugin's error again as it closes.
    await app.close().catch(() => {});
    await capture?.close();
    throw explainStartFailure(error, configuration);
  }

  const { address, port } = app.server.address() as AddressInfo;
  const { webrtcPort, sctpPort } = app.sealane;
  const path = `${http.prefix ?? ''}/`.replace('//', '/');
  const url = `${https ? 'https' : 'http'}://${formatAddress(address, port)}${path}`;
  return {
    addresses: [{ url, webrtcPort, sctpPort }],
    reload: async () => reloadCertificates(app, configuration),
    async stop() {
      await app.sealane.drain({ linger: shutdown.linger });
      await app.close();
      await capture?.close();
    },
  };
}

/** Each listener on its own, so that a bad file for one does not hold up the other. */
function reloadCertificates(app: FastifyInstance, configuration: Configuration): void {
  function reload(listener: string, replace: () => void): void {
    try {
      replace();
      app.log.info({ listener }, 'certificates reloaded');
    } catch (error) {
      app.log.error({ listener, reason: messageOf(error) }, 'keeping the old certificates');
    }
  }

  const { sctp, https } = configuration.values;
  if (sctp.enabled) {
    reload('sctp', () => app.sealane.updateCertificates(readSctpSecurity(configuration)));
  }
  if (https.certFile) {
    reload('https', () => {
      const options = readHttps(configuration);
      if (options) (app.server as HttpsServer).setSecureContext(options);
    });
  }
}
