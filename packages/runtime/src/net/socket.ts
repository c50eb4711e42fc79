import type { Route } from '@sealane/wire';
import type { PacketBatch } from './packet-batch.ts';

/** The IP packet that every path carries. */
export const SAFE_PATH_MTU = 1280;

/** That of IPv6, which is the longer. */
export const IP_HEADER = 40;
export const IP_AND_UDP_HEADERS = IP_HEADER + 8;

/** RFC 6335 §6, as `randomInt` takes a range. */
export const DYNAMIC_PORTS = [49_152, 65_536] as const;

export interface DatagramReceiver {
  /** The bytes are lent until the call returns, and may be changed in place. */
  handleDatagram(packet: Uint8Array, route: Route): void;
  /** An ICMP error came to a connected socket. Anyone on the path can forge one. */
  handleUnreachable(): void;
}

/** UDP, or SCTP on raw IP, on one or more local addresses. */
export interface DatagramSocket {
  readonly port: number;
  /** For a wildcard, those that the machine has now. */
  readonly addresses: readonly string[];
  /** Datagrams that come before this call are dropped. */
  receive(receiver: DatagramReceiver): void;
  /** Undefined if the host is no IP address, or of a family that is not bound. Prefers `from`. */
  routeTo(host: string, port: number, from?: string): Route | undefined;
  /** Takes the same port on one more local address, unless it has it. Throws a SealaneError. */
  addAddress(host: string): Promise<void>;
  /** Never throws: a packet that cannot be sent is lost, as it might be further on. */
  send(batch: PacketBatch): void;
  /** Lets packets that are waiting in the process leave first. */
  close(): Promise<void>;
}

/** Failures are SealaneErrors. */
export interface SocketProvider {
  /** Whether its datagrams have the don't-fragment bit. */
  readonly forbidsFragments: boolean;
  /** A server's socket, which answers from the address that was asked. No host means all. */
  listen(host: string | undefined, port: number): Promise<DatagramSocket>;
  /** A socket on one port of exactly these IP addresses, which sends from the one a route names. */
  bindAll(addresses: readonly string[], port: number): Promise<DatagramSocket>;
  /** A client's socket for one remote IP address. */
  connect(host: string, port: number): Promise<DatagramSocket>;
  /** A client's socket for any remote address. */
  open(): Promise<DatagramSocket>;
}

/** Closes a new socket if what was to take it over throws. */
export async function handOver<Result>(
  socket: DatagramSocket,
  takeOver: () => Result,
): Promise<Result> {
  try {
    return takeOver();
  } catch (error) {
    await socket.close();
    throw error;
  }
}
