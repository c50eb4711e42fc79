import { DgramBinding } from './dgram-binding.ts';
import type { SocketProvider } from './socket.ts';
import { createSocketProvider } from './socket-provider.ts';

/**
 * Sockets on `node:dgram`. It cannot tell which address a datagram came to, and a wildcard socket
 * may answer from another, so a server binds each address by itself.
 */
export const dgramSockets: SocketProvider = createSocketProvider({
  protocol: 'UDP',
  answersOnWildcard: false,
  forbidsFragments: false,
  bind: DgramBinding.bind,
  connect: DgramBinding.connect,
});
