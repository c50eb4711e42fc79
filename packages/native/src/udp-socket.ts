import type { Addon, UdpMode } from './addon.ts';
import { BatchSocket } from './batch-socket.ts';

export interface UdpOptions {
  /**
   * A server on a wildcard address answers from the address that was asked, and a client leaves
   * that to the kernel. Only a connected socket hears of ICMP errors.
   */
  readonly mode: UdpMode;
  /** An IP address: the remote one if connected, else the local one. */
  readonly host: string;
  readonly port: number;
  /** Use GSO and GRO where the kernel and the device allow. */
  readonly offload: boolean;
}

export class UdpSocket extends BatchSocket {
  /** Throws system errors with Node's codes, such as `EADDRINUSE`. */
  constructor(addon: Addon, { mode, host, port, offload }: UdpOptions) {
    super(addon, (listener) => addon.openUdp(mode, host, port, offload, listener), host);
  }
}
