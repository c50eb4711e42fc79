import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import type { FastifyInstance } from 'fastify';

/** Node keeps this many headers of a request, unless the server says otherwise. */
const MAX_HEADERS = 1000;

/** Newer versions of Node ask before they take a request for an upgrade. */
interface UpgradeChoice {
  shouldUpgradeCallback?(request: IncomingMessage): boolean;
}

/** What came after the headers of each upgrade that is being routed. */
const heads = new WeakMap<IncomingMessage, Buffer>();

/** Nothing, unless `routeUpgrades` took the request. */
export function upgradeHeadOf(request: IncomingMessage): Buffer | undefined {
  return heads.get(request);
}

/**
 * Sends the upgrades that are ours through Fastify's hooks and routes. The others go on as if we
 * were not here. Call it once the application has added its own listeners.
 */
export function routeUpgrades(
  app: FastifyInstance,
  isOurs: (request: IncomingMessage) => boolean,
): void {
  const server: FastifyInstance['server'] & UpgradeChoice = app.server;
  const earlier = server.listeners('upgrade');
  const othersListen = (): boolean => earlier.length > 0 || server.listenerCount('upgrade') > 1;
  const wouldUpgrade = server.shouldUpgradeCallback?.bind(server);
  if (wouldUpgrade) {
    server.shouldUpgradeCallback = (request) =>
      isOurs(request) || (othersListen() && wouldUpgrade(request));
  }
  server.removeAllListeners('upgrade');
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    if (isOurs(request)) {
      route(app, request, socket, head);
    } else if (othersListen()) {
      for (const listener of earlier) listener.call(server, request, socket, head);
    } else {
      replay(app, request, socket, head);
    }
  });
}

function route(app: FastifyInstance, request: IncomingMessage, socket: Socket, head: Buffer): void {
  // Node has taken its own listener away.
  socket.on('error', () => socket.destroy());
  heads.set(request, head);
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.on('finish', () => socket.destroySoon());
  try {
    response.assignSocket(socket);
  } catch {
    // The upgrade was pipelined behind a request that has not been answered.
    socket.destroy();
    return;
  }
  app.routing(request, response);
}

/**
 * Once anyone listens for upgrades, a Node that does not ask no longer serves a request that only
 * offers one, as Java's client and `curl --http2` do with h2c. This gives it back to the server
 * without the offer.
 */
function replay(
  app: FastifyInstance,
  request: IncomingMessage,
  socket: Socket,
  head: Buffer,
): void {
  const { method, url, httpVersion, rawHeaders } = request;
  // Had Node dropped Content-Length with the rest, the body would be read as another request.
  if (rawHeaders.length / 2 >= (app.server.maxHeadersCount || MAX_HEADERS)) {
    socket.destroy();
    return;
  }
  const lines = [`${method} ${url} HTTP/${httpVersion}`];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index];
    if (name.toLowerCase() !== 'upgrade') lines.push(`${name}: ${rawHeaders[index + 1]}`);
  }
  socket.unshift(Buffer.concat([Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1'), head]));
  app.server.emit(app.server instanceof TlsServer ? 'secureConnection' : 'connection', socket);
}
