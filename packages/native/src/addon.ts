/** Names a context, socket or name that the addon holds, until `destroy`. */
export type Handle = number;

export type UdpMode = 'server' | 'client' | 'connected';

/** The functions of the C files, which describe them. Each throws at a bad argument. */
export interface Addon {
  destroy(handle: Handle): void;

  createAead(algorithm: string, key: Uint8Array): Handle;
  seal(...call: AeadCall): void;
  open(...call: AeadCall): boolean;
  createMask(algorithm: string, key: Uint8Array): Handle;
  computeMask(handle: Handle, buffer: Uint8Array, offset: number): number;

  createMac(algorithm: string, key: Uint8Array): Handle;
  computeMac(handle: Handle, ...call: [...Range, ...Output]): void;
  hash(algorithm: string, data: Uint8Array, ...output: Output): number;
  hmac(algorithm: string, key: Uint8Array, data: Uint8Array, ...output: Output): number;

  createKeyShare(group: string, publicKey: Uint8Array): Handle;
  deriveSecret(handle: Handle, peerKey: Uint8Array, ...output: Output): boolean;
  readP256Key(certificate: Uint8Array, point: Uint8Array): boolean;
  verifyP256(point: Uint8Array, hash: string, message: Uint8Array, signature: Uint8Array): boolean;

  crc32c(...call: [...Range, previous: number]): number;
  crc32cByTable(...call: [...Range, previous: number]): number;

  openUdp(
    mode: UdpMode,
    host: string,
    port: number,
    offload: boolean,
    listener: (event: number) => void,
  ): Handle;
  openRaw(host: string, port: number, listener: (event: number) => void): Handle;
  holdName(name: string): Handle;
  socketMemory(): { runsOut: ArrayBuffer; runsIn: ArrayBuffer; slab: ArrayBuffer };
  send(handle: Handle, buffer: Uint8Array, runCount: number): number;
  formatHost(address: Uint8Array, scope: number): string;
  parsePath(host: string, port: number, path: Uint8Array): void;
  ownPath(handle: Handle, path: Uint8Array): void;
}

type Range = [buffer: Uint8Array, offset: number, length: number];
type Output = [output: Uint8Array, outputOffset: number];
type AeadCall = [handle: Handle, nonce: Uint8Array, additionalData: Uint8Array, ...Range];
