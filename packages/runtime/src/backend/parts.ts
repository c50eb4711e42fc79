import { crc32c } from '@sealane/checksum';
import { type CryptoProvider, HASH_LENGTHS, type VerifyingKey } from '@sealane/crypto';
import { diffieHellman, keyExchanges, nodeCrypto, verifyingKey } from '@sealane/crypto/node';
import {
  type Addon,
  hash,
  hmac,
  NativeAead,
  NativeKeyShare,
  NativeMac,
  NativeMask,
  readP256Key,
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

/** The key that nearly every WebRTC peer has. */
function importP256Key(addon: Addon, certificate: Uint8Array): VerifyingKey | undefined {
  const point = readP256Key(addon, certificate);
  if (!point) return undefined;
  return verifyingKey(
    'P-256',
    (algorithm, message, signature) =>
      algorithm.kind === 'ecdsa' && addon.verifyP256(point, algorithm.hash, message, signature),
  );
}

export function nativeParts(addon: Addon, offload: boolean): Parts {
  return {
    crypto: {
      ...nodeCrypto,
      name: 'native',
      hash: (algorithm, data) => hash(addon, algorithm, data),
      hmac: (algorithm, key, data) => hmac(addon, algorithm, key, data),
      createMac: (algorithm, key) => new NativeMac(addon, algorithm, key, HASH_LENGTHS[algorithm]),
      createAead: (algorithm, key) => new NativeAead(addon, algorithm, key),
      createRecordNumberMask: (algorithm, key) => new NativeMask(addon, algorithm, key),
      ...keyExchanges({
        X25519: diffieHellman(() => new NativeKeyShare(addon, 'X25519')),
        'P-256': diffieHellman(() => new NativeKeyShare(addon, 'P-256')),
      }),
      importCertificateKey: (certificate) =>
        importP256Key(addon, certificate) ?? nodeCrypto.importCertificateKey(certificate),
    },
    crc32c: (bytes, offset = 0, length = bytes.length - offset, previous = 0) =>
      addon.crc32c(bytes, offset, length, previous >>> 0),
    sockets: createSocketProvider({
      protocol: 'UDP',
      answersOnWildcard: true,
      forbidsFragments: true,
      bind: async (host, port, mode) => new UdpSocket(addon, { mode, host, port, offload }),
      connect: async (host, port) =>
        new UdpSocket(addon, { mode: 'connected', host, port, offload }),
    }),
  };
}
