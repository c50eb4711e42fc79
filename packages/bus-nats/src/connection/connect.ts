import {
  AuthorizationError,
  connect,
  type NatsConnection,
  UserAuthenticationExpiredError,
} from '@nats-io/transport-node';
import { SealaneError } from '@sealane/wire';
import type { Settings } from './options.ts';

/** Tries each server once. After that the client reconnects for ever, and subscribes again. */
export async function connectToNats(
  { servers, security }: Settings,
  identity: { name: string; inboxPrefix: string },
): Promise<NatsConnection> {
  try {
    return await connect({
      ...security,
      ...identity,
      servers,
      timeout: 5000,
      maxReconnectAttempts: -1,
      reconnectTimeWait: 250,
      reconnectJitterTLS: 250,
      // Otherwise two refusals in a row, as while a server is being set up, end it for good.
      ignoreAuthErrorAbort: true,
      pingInterval: 3000,
      // A node tells its own members directly.
      noEcho: true,
      noAsyncTraces: true,
    });
  } catch (error) {
    throw explain(error, `NATS at ${servers.join(', ')}`);
  }
}

function explain(cause: unknown, nats: string): SealaneError {
  if (cause instanceof AuthorizationError || cause instanceof UserAuthenticationExpiredError) {
    const advice = 'check the creds file, the token, or the user and password';
    return new SealaneError('ERR_NATS_AUTHORIZATION', `${nats} refused this gateway: ${advice}`);
  }
  const { code = '', message = 'no answer' } = (cause ?? {}) as NodeJS.ErrnoException;
  if (/TLS|SSL|CERT|SIGNATURE|'tls'/.test(`${code} ${message}`)) {
    const advice = 'check that it has TLS on, and the CA, certificate and key given for it';
    return new SealaneError('ERR_NATS_TLS', `no TLS with ${nats} (${message.trim()}): ${advice}`);
  }
  const advice =
    'check the address, that it runs, its max_connections, and whether it wants a client certificate';
  return new SealaneError('ERR_NATS_UNREACHABLE', `cannot reach ${nats} (${message}): ${advice}`);
}
