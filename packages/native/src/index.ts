export type { Addon } from './addon.ts';
export {
  hash,
  hmac,
  NativeAead,
  NativeKeyShare,
  NativeMac,
  NativeMask,
  readP256Key,
} from './crypto.ts';
export { type LoadResult, loadAddon } from './load.ts';
export { RawSocket } from './raw-socket.ts';
export { UdpSocket } from './udp-socket.ts';
