import type { Transmitter } from '@sealane/wire';
import { PacketBatch } from '../net/packet-batch.ts';
import type { DatagramSocket } from '../net/socket.ts';

/** Gathers machines' packets into batches. A batch holds the packets of one socket. */
class PacketSender {
  /** All that have been collected. */
  packetCount = 0;
  /** The application's `onPacket` is called meanwhile, and may give commands. */
  isBusy = false;
  readonly #batch = new PacketBatch();
  #socket: DatagramSocket | undefined;

  /** Takes up to `limit` packets, and returns how many there were. */
  collect(transmitter: Transmitter, socket: DatagramSocket, limit: number, now: number): number {
    this.isBusy = true;
    try {
      return this.#collect(transmitter, socket, limit, now);
    } finally {
      this.isBusy = false;
    }
  }

  flush(): void {
    this.isBusy = true;
    try {
      this.#flush();
    } finally {
      this.isBusy = false;
    }
  }

  #collect(transmitter: Transmitter, socket: DatagramSocket, limit: number, now: number): number {
    const batch = this.#batch;
    for (let count = 0; count < limit; count++) {
      if (socket !== this.#socket || batch.isFull) this.#flush();
      const length = transmitter.pollTransmit(batch.slab, now, batch.end);
      if (length === 0) return count;
      this.#socket = socket;
      this.packetCount++;
      const route = transmitter.transmitRoute;
      if (route) batch.add(length, route);
    }
    return limit;
  }

  #flush(): void {
    const socket = this.#socket;
    if (!socket) return;
    this.#socket = undefined;
    socket.send(this.#batch);
    this.#batch.clear();
  }
}

/** One for the process, so that an idle socket holds no slab. */
export const packetSender = new PacketSender();
