import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { ESCAPED_TOKEN, FIRST_REFUSAL_CODE, PART_SIZE, PROTOCOL } from '@sealane/envelope';
import { SealaneError } from '@sealane/runtime';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { type WebSocket, WebSocketServer } from 'ws';
import type { AuthenticatedCaller } from '../access/authenticated-caller.ts';
import { tokenInvalid } from '../access/errors.ts';
import type { Refused } from '../limits.ts';
import type { RoomAdapters } from '../rooms/adapters.ts';
import { CLOSE_GRACE, type Roster } from '../roster.ts';
import { bearerOf, type HttpCallers } from './callers.ts';
import { describeRefusal, refusals, statusOf } from './errors.ts';
import { routeUpgrades, upgradeHeadOf } from './upgrades.ts';

const PATH = '/v1/socket';
/** A page cannot set a header on a WebSocket, and a URL gets logged. */
const TOKEN_PROTOCOL = 'bearer.';
const PING_INTERVAL = 25_000;

const schema = {
  operationId: 'openSocket',
  summary: "The SDK's WebSocket, for where UDP is blocked",
  description: `Offer the subprotocols ${PROTOCOL} and ${TOKEN_PROTOCOL}TOKEN. A refusal is the close code ${FIRST_REFUSAL_CODE} plus its HTTP status, with the error's code as the reason.`,
  response: { 101: { description: 'Upgraded', type: 'null' }, ...refusals(403, 426) },
};

export interface SocketRouteOptions {
  readonly callers: HttpCallers;
  readonly roster: Roster;
  readonly rooms: RoomAdapters;
  readonly refused: Refused;
}

export async function socketRoute(
  app: FastifyInstance,
  { callers, roster, rooms, refused }: SocketRouteOptions,
): Promise<void> {
  const admitting = createServer(PART_SIZE);
  // A page sees no HTTP status, so a refusal is upgraded too, by a server that buffers nothing.
  const refusing = createServer(1);

  async function admit(request: FastifyRequest): Promise<AuthenticatedCaller> {
    await callers.judge(request, offeredToken(request.raw) ?? bearerOf(request));
    return callers.connect(request, 'websocket');
  }

  function serve(socket: WebSocket, caller: AuthenticatedCaller, request: FastifyRequest): void {
    const tcp = request.raw.socket;
    const log = request.log.child({ peer: { transport: caller.transport, name: caller.name } });
    socket.on('error', ({ code }: NodeJS.ErrnoException) => {
      if (code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH') refused('ERR_MESSAGE_TOO_LARGE');
      log.info({ code }, 'the WebSocket failed');
    });
    roster.add(caller, request.ip, {
      closed: new Promise((resolve) => socket.once('close', resolve)),
      close: (reason) => closeSocket(socket, reason),
      traffic: () => ({ bytesSent: tcp.bytesWritten, bytesReceived: tcp.bytesRead }),
    });
    keepAlive(socket, tcp);
    void rooms.sdk
      .serveSocket(socket, tcp, caller, log)
      .catch((err) => log.error({ err }, 'serving the WebSocket failed'))
      .then(() => closeSocket(socket, caller.ended.reason));
  }

  app.addHook('onReady', async () => routeUpgrades(app, isOurs));

  app.get(PATH, { schema, exposeHeadRoute: false }, async (request, reply) => {
    const head = upgradeHeadOf(request.raw);
    if (!head) {
      const message = `open a WebSocket with the subprotocol ${PROTOCOL}`;
      throw new SealaneError('ERR_UPGRADE_REQUIRED', message);
    }
    const upgrade = (server: WebSocketServer, onOpen: (socket: WebSocket) => void): void => {
      reply.hijack();
      server.handleUpgrade(request.raw, request.raw.socket, head, onOpen);
    };
    const refuse = (error: SealaneError): void =>
      upgrade(refusing, (socket) => {
        refused(error.code);
        request.log.info(describeRefusal(error), 'WebSocket refused');
        socket.on('error', () => socket.terminate());
        closeSocket(socket, error);
      });

    await admit(request).then((caller) => {
      const refusal = roster.refusalOf(caller, request.ip);
      if (refusal) refuse(refusal);
      else upgrade(admitting, (socket) => serve(socket, caller, request));
    }, refuse);
  });
}

function createServer(maxPayload: number): WebSocketServer {
  return new WebSocketServer({
    noServer: true,
    clientTracking: false,
    autoPong: false,
    maxPayload,
    handleProtocols: () => PROTOCOL,
  });
}

function isOurs(request: IncomingMessage): boolean {
  const [path] = String(request.url).split('?');
  // Newer versions of Node do not hand over the socket itself until a body has ended.
  const { 'content-length': length, 'transfer-encoding': encoding } = request.headers;
  if (Number(length) > 0 || encoding) return false;
  return path.endsWith(PATH) && protocolsOf(request).includes(PROTOCOL);
}

function offeredToken(request: IncomingMessage): string | undefined {
  const protocols = protocolsOf(request);
  const token = protocols
    .find((name) => name.startsWith(TOKEN_PROTOCOL))
    ?.slice(TOKEN_PROTOCOL.length);
  if (token === undefined || !protocols.includes(ESCAPED_TOKEN)) return token;
  try {
    return decodeURIComponent(token);
  } catch {
    throw tokenInvalid('it is not percent-encoded');
  }
}

function protocolsOf({ headers }: IncomingMessage): string[] {
  return (headers['sec-websocket-protocol'] ?? '').split(',').map((name) => name.trim());
}

function closeSocket(socket: WebSocket, reason: SealaneError | undefined): void {
  if (socket.readyState === socket.CLOSED) return;
  if (reason) socket.close(FIRST_REFUSAL_CODE + (statusOf(reason.code) ?? 500), reason.code);
  else socket.close();
  const timer = setTimeout(() => socket.terminate(), CLOSE_GRACE);
  socket.once('close', () => clearTimeout(timer));
}

/** Any byte shows life, since a pong may wait behind a long message. */
function keepAlive(socket: WebSocket, tcp: Socket): void {
  // Or one that pings and never reads would have pongs queued without end.
  socket.on('ping', (data) => {
    if (!tcp.writableNeedDrain) socket.pong(data);
  });

  let readAtPing: number | undefined;
  const timer = setInterval(() => {
    if (tcp.bytesRead === readAtPing && !socket.isPaused) return socket.terminate();
    readAtPing = tcp.bytesRead;
    socket.ping();
  }, PING_INTERVAL);
  socket.once('close', () => clearInterval(timer));
}
