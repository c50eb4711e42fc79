import { crc32c } from '@sealane/checksum';
import { type CryptoProvider, HASH_LENGTHS } from '@sealane/crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import {
  type Addon,
  hash,
  hmac,
  NativeAead,
  NativeMac,
  NativeMask,
  UdpSocket,
} from '@sealane/native';
import { dgramSockets } from '../net/dgram-sockets.ts';
import type { SocketProvider } from '../net/socket.ts';
import { createSocketProvider } from '../net/socket-provider.ts';

/** What the packet path spends its time in. */
export interface Parts {
  readonly crypto: CryptoProvider;
  readonly crc32c: typeof crc32c;
  readonly sockets: SocketProvider;
}

export const fallbackParts: Parts = { crypto: nodeCrypto, crc32c, sockets: dgramSockets };

export function nativeParts(addon: Addon, offload: boolean): Parts {
  return {
    // Key exchange and signatures stay with node:crypto: their time is OpenSSL's, not its wrappers'.
    crypto: {
      ...nodeCrypto,
      name: 'native',
      hash: (algorithm, data) => hash(addon, algorithm, data),
      hmac: (algorithm, key, data) => hmac(addon, algorithm, key, data),
      createMac: (algorithm, key) => new NativeMac(addon, algorithm, key, HASH_LENGTHS[algorithm]),
      createAead: (algorithm, key) => new NativeAead(addon, algorithm, key),
      createRecordNumberMask: (algorithm, key) => new NativeMask(addon, algorithm, key),
    },
    crc32c: (bytes, offset = 0, length = bytes.length - offset, previous = 0) =>
      addon.crc32c(bytes, offset, length, previous >>> 0),
    sockets: createSocketProvider({
      answersOnWildcard: true,
      forbidsFragments: true,
      bind: async (host, port, mode) => new UdpSocket(addon, { mode, host, port, offload }),
      connect: async (host, port) =>
        new UdpSocket(addon, { mode: 'connected', host, port, offload }),
    }),
  };
}
