export type { Addon } from './addon.ts';
export { hash, hmac, NativeAead, NativeMac, NativeMask } from './crypto.ts';
export { type LoadResult, loadAddon } from './load.ts';
export { UdpSocket } from './udp-socket.ts';
