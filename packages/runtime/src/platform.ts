import { crc32c } from '@sealane/checksum';
import type { CryptoProvider } from '@sealane/crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import { dgramSockets } from './net/dgram-sockets.ts';
import type { SocketProvider } from './net/socket.ts';

interface Platform {
  readonly crypto: CryptoProvider;
  readonly crc32c: typeof crc32c;
  readonly sockets: SocketProvider;
}

/** The one place that chooses the parts which the packet path spends its time in. */
export const platform: Platform = { crypto: nodeCrypto, crc32c, sockets: dgramSockets };
