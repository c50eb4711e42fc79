// SCTP without DTLS, for the command line's tunnel. It is no part of the public API.
import type { ConnectOptions } from '../api/options.ts';
import { carrierOf } from '../dtls-sctp/carrier.ts';
import type { PlainOptions } from './plain-sctp.ts';

export { Security } from '../dtls-sctp/security.ts';
export type { Entrance, Leg } from './leg.ts';
export { type PlainOptions, PlainSctp } from './plain-sctp.ts';

/** Finds out before the first association whether raw sockets can be had. */
export async function checkCarrier(target: PlainOptions | ConnectOptions): Promise<void> {
  if (target.transport !== 'raw') return;
  const socket = await carrierOf(target).sockets.listen('127.0.0.1', 0);
  await socket.close();
}
