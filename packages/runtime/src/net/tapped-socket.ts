import type { PacketTap, Route } from '@sealane/wire';
import type { PacketBatch } from './packet-batch.ts';
import type { DatagramReceiver, DatagramSocket } from './socket.ts';

/** Shows each packet to a tap. Where nobody asks for one, the socket is used bare. */
export class TappedSocket implements DatagramSocket {
  readonly port: number;
  readonly #socket: DatagramSocket;
  readonly #tap: PacketTap;

  constructor(socket: DatagramSocket, tap: PacketTap) {
    this.port = socket.port;
    this.#socket = socket;
    this.#tap = tap;
  }

  get addresses(): readonly string[] {
    return this.#socket.addresses;
  }

  receive(receiver: DatagramReceiver): void {
    this.#socket.receive({
      handleDatagram: (packet, route) => {
        this.#tap('in', packet, route);
        receiver.handleDatagram(packet, route);
      },
      handleUnreachable: () => receiver.handleUnreachable(),
    });
  }

  routeTo(host: string, port: number, from?: string): Route | undefined {
    return this.#socket.routeTo(host, port, from);
  }

  addAddress(host: string): Promise<void> {
    return this.#socket.addAddress(host);
  }

  send(batch: PacketBatch): void {
    for (let index = 0, offset = 0; index < batch.count; offset += batch.lengths[index++]) {
      const packet = batch.slab.subarray(offset, offset + batch.lengths[index]);
      this.#tap('out', packet, batch.routes[index]);
    }
    this.#socket.send(batch);
  }

  close(): Promise<void> {
    return this.#socket.close();
  }
}
