import type { Addon, Handle } from './addon.ts';
import { BatchSocket } from './batch-socket.ts';
import { reservePort } from './port-reservation.ts';

/**
 * SCTP directly on IP, for one port of one address or wildcard. It gets no packet of another port,
 * and the port of each of its routes is the peer's SCTP port.
 */
export class RawSocket extends BatchSocket {
  readonly #addon: Addon;
  readonly #reservation: Handle;
  #released: Promise<void> | undefined;

  /** Throws system errors: `EADDRINUSE`, and `EPERM` without CAP_NET_RAW. */
  static open(addon: Addon, host: string, port: number): RawSocket {
    const reservation = reservePort(addon, host, port);
    try {
      return new RawSocket(addon, host, port, reservation);
    } catch (error) {
      addon.destroy(reservation);
      throw error;
    }
  }

  private constructor(addon: Addon, host: string, port: number, reservation: Handle) {
    super(addon, (listener) => addon.openRaw(host, port, listener), host, port);
    this.#addon = addon;
    this.#reservation = reservation;
  }

  override close(): Promise<void> {
    this.#released ??= super.close().then(() => this.#addon.destroy(this.#reservation));
    return this.#released;
  }
}
