import type { FastifyInstance } from 'fastify';
import type { Access } from '../access/authenticated-caller.ts';
import type { RoomAdapters } from '../rooms/adapters.ts';
import { HttpCallers } from './callers.ts';
import { answerErrors } from './errors.ts';
import { openApi } from './openapi.ts';
import { type OperationRoutesOptions, operationRoutes } from './operations.ts';
import { originGuard } from './origins.ts';
import { type PeerRoutesOptions, peerRoutes } from './peers.ts';
import { roomRoutes } from './rooms.ts';
import { socketRoute } from './socket.ts';

export interface ApiOptions extends OperationRoutesOptions, Omit<PeerRoutesOptions, 'callers'> {
  readonly access: Access;
  readonly rooms: RoomAdapters | undefined;
  readonly origins: ReadonlySet<string>;
}

/** Every route. Its scope keeps our parsers, hooks and error handler off the application's. */
export async function api(app: FastifyInstance, options: ApiOptions): Promise<void> {
  const { access, roster, rooms, origins, bus, metrics, exposure } = options;
  const { webrtc, reception, directory } = options;
  const { refused } = metrics;
  const callers = new HttpCallers(access);

  app.setErrorHandler(answerErrors(refused));
  await app.register(originGuard, { origins });
  await app.register(openApi);
  await app.register(operationRoutes, { roster, bus, metrics, exposure });
  await app.register(peerRoutes, { callers, roster, webrtc, reception, directory });
  if (!rooms) return;
  const forRooms = { callers, roster, rooms };
  await app.register(roomRoutes, { ...forRooms, limits: access.limits });
  await app.register(socketRoute, { ...forRooms, refused });
}
