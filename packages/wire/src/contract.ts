/** One end of a path. The host is an IP address, or a name where a user gave it. */
export interface Address {
  readonly host: string;
  readonly port: number;
}

/**
 * The two ends of a datagram's journey. Routes are compared by `key`; a machine keeps the ones it
 * is given and names one of them for each packet it sends.
 */
export interface Route {
  /** The address that the peer sent to. Answers must leave from it. */
  readonly localHost: string;
  readonly remoteHost: string;
  /** The UDP port. Only on raw IP, which has no other, is it the SCTP port. */
  readonly remotePort: number;
  readonly key: string;
}

export function createRoute(localHost: string, remoteHost: string, remotePort: number): Route {
  return { localHost, remoteHost, remotePort, key: `${localHost} ${remoteHost} ${remotePort}` };
}

/** Watches packets go by. The bytes are lent until it returns, and it never throws. */
export type PacketTap = (direction: 'in' | 'out', packet: Uint8Array, route: Route) => void;

/** What `nextDeadline` returns when no timer runs. */
export const NEVER = Number.POSITIVE_INFINITY;

/** Anything that produces packets. */
export interface Transmitter {
  /**
   * Writes the next packet at `offset` and returns its length, or 0 when there is nothing to send.
   * The buffer has room for the machine's largest packet.
   */
  pollTransmit(buffer: Uint8Array, now: number, offset?: number): number;
  /** Where the packet just written goes. Undefined in a machine that has no addresses. */
  readonly transmitRoute?: Route | undefined;
}

/**
 * A protocol without I/O. Times are milliseconds, possibly fractional, on any monotonic clock.
 *
 * After any inputs (`handlePacket`, `handleTimeout`, commands), the driver empties `pollEvent` and
 * `pollTransmit` until both are empty, since each can feed the other, and then arms one timer for
 * `nextDeadline`. It may give several inputs before it polls. Bad packets never throw.
 */
export interface Machine<Event> extends Transmitter {
  /** The packet is only lent: the machine may decrypt it in place, and copies what it keeps. */
  handlePacket(packet: Uint8Array, now: number, route?: Route): void;
  /** Harmless when called early. Afterwards, and after polling, no deadline is at or before `now`. */
  handleTimeout(now: number): void;
  pollEvent(): Event | undefined;
  nextDeadline(): number;
}

/**
 * Routes the packets of one socket to its sessions. It has no timers, and its own `pollTransmit`
 * carries only the answers that need no session. The driver polls each session itself.
 */
export interface Endpoint<Session> extends Transmitter {
  /** Returns the session that took the packet, which may be a new one. */
  handlePacket(packet: Uint8Array, now: number, route: Route): Session | undefined;
  /** Forgets a session, once it has closed and its last packets have been polled. */
  remove(session: Session): void;
}
