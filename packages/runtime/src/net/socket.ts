import type { Route } from '@sealane/wire';
import type { PacketBatch } from './packet-batch.ts';

/** What is left of a 1280-byte IP packet after the IPv6 and UDP headers. */
export const MAX_DATAGRAM_SIZE = 1280 - 40 - 8;

export interface DatagramReceiver {
  /** The bytes are lent until the call returns, and may be changed in place. */
  handleDatagram(packet: Uint8Array, route: Route): void;
  /** An ICMP error came to a connected socket. Anyone on the path can forge one. */
  handleUnreachable(): void;
}

/** UDP on one or more local addresses. */
export interface DatagramSocket {
  readonly port: number;
  readonly addresses: readonly string[];
  /** Datagrams that come before this call are dropped. */
  receive(receiver: DatagramReceiver): void;
  /** Undefined if the host is no IP address, or of a family that is not bound. */
  routeTo(host: string, port: number): Route | undefined;
  /** Never throws: a packet that cannot be sent is lost, as it might be further on. */
  send(batch: PacketBatch): void;
  /** Lets packets that are waiting in the process leave first. */
  close(): Promise<void>;
}

/** Failures are SealaneErrors. */
export interface SocketProvider {
  /** A server's socket, which answers from the address that was asked. No host means all. */
  listen(host: string | undefined, port: number): Promise<DatagramSocket>;
  /** A client's socket for one remote IP address. */
  connect(host: string, port: number): Promise<DatagramSocket>;
  /** A client's socket for any remote address. */
  open(): Promise<DatagramSocket>;
}
