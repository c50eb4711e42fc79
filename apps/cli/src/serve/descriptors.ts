import { closeSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { devNull } from 'node:os';
import type { FastifyInstance } from 'fastify';

/** For NATS, key sets, certificates and name lookups, and for the next connection to arrive in. */
const RESERVE = 32;
const LOG_INTERVAL = 5000;

const CODE = 'ERR_TOO_MANY_CONNECTIONS';

/**
 * Closes each new HTTP connection while the process is nearly out of file descriptors. At the limit
 * itself Node would close them too, but without a word. Call it before any socket is open, since
 * the report that has the limit looks up the name of each.
 */
export function guardDescriptors(app: FastifyInstance, noteDrop: () => void): void {
  const report = process.report.getReport() as { userLimits?: { open_files?: { soft: unknown } } };
  const limit = report.userLimits?.open_files?.soft;
  // Windows has no such limit, and elsewhere it may be "unlimited".
  if (typeof limit !== 'number') return;
  app.server.on('connection', (socket: Socket) => {
    if (lowestFreeDescriptor() < limit - RESERVE) return;
    socket.destroy();
    noteDrop();
  });
}

/** Counts every dropped connection. It logs the first at once, and then a sum every few seconds. */
export function dropCounter(app: FastifyInstance): () => void {
  let dropped = 0;
  let timer: NodeJS.Timeout | undefined;
  function logDrops(): void {
    timer = undefined;
    if (dropped === 0) return;
    const advice = 'out of file descriptors, so connections were dropped: raise "ulimit -n"';
    app.log.error({ code: CODE, dropped }, advice);
    dropped = 0;
    timer = setTimeout(logDrops, LOG_INTERVAL).unref();
  }
  return () => {
    app.sealane.countRefusal(CODE);
    dropped++;
    if (!timer) logDrops();
  };
}

/** POSIX gives out the lowest free number, so all below it are in use. */
function lowestFreeDescriptor(): number {
  try {
    const descriptor = openSync(devNull, 'r');
    closeSync(descriptor);
    return descriptor;
  } catch {
    return Infinity;
  }
}
