import { type BindOptions, createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Route } from '@sealane/wire';
import type { Binding } from './binding.ts';
import type { PacketBatch } from './packet-batch.ts';
import { RouteCache } from './route-cache.ts';
import type { DatagramReceiver } from './socket.ts';

const BUFFER_SIZES = [8, 4, 1].map((mebibytes) => mebibytes * 1024 * 1024);
/** Packets that may wait in libuv while the kernel's buffer is full. Further ones are dropped. */
const MAX_WAITING_SENDS = 1024;
const CLOSE_POLL_INTERVAL = 10;
const CLOSE_POLLS = 100;

/** One `node:dgram` socket, bound to one address. */
export class DgramBinding implements Binding {
  readonly host: string;
  readonly port: number;
  receiver: DatagramReceiver | undefined;
  readonly #routes: RouteCache;
  readonly #socket: Socket;
  readonly #connected: boolean;
  #backedUp = false;

  static bind(host: string, port: number): Promise<DgramBinding> {
    return DgramBinding.#open(host, { address: host, port });
  }

  /** Only a connected socket hears of ICMP errors. */
  static connect(host: string, port: number): Promise<DgramBinding> {
    return DgramBinding.#open(host, { port: 0 }, port);
  }

  static async #open(host: string, local: BindOptions, remotePort?: number): Promise<DgramBinding> {
    const family = isIPv6(host) ? 6 : 4;
    const socket = createSocket({
      type: `udp${family}`,
      ipv6Only: family === 6,
      // The default puts off every send to the next tick, by when its bytes would be overwritten.
      lookup: (address, _options, callback) => callback(null, address, family),
    });
    try {
      // `connect` would bind by itself, but if that failed, `close` would wait for it for ever.
      await complete(socket, 'listening', () => socket.bind({ ...local, exclusive: true }));
      if (remotePort !== undefined) {
        await complete(socket, 'connect', () => socket.connect(remotePort, host));
      }
    } catch (error) {
      socket.close();
      throw error;
    }
    enlargeBuffers(socket);
    return new DgramBinding(socket, remotePort !== undefined);
  }

  private constructor(socket: Socket, connected: boolean) {
    const { address, port } = socket.address();
    this.host = address;
    this.port = port;
    this.#routes = new RouteCache(address);
    this.#socket = socket;
    this.#connected = connected;
    socket.on('message', (buffer, from) => {
      // Nothing can be sent to port 0, and dgram throws at the attempt.
      if (from.port === 0) return;
      const packet = new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
      this.receiver?.handleDatagram(packet, this.#routes.get(from.address, from.port));
    });
    socket.on('error', () => this.receiver?.handleUnreachable());
  }

  /** Packets that the kernel had no room for. libuv goes on reading their bytes. */
  get waitingSends(): number {
    return this.#socket.getSendQueueCount();
  }

  routeTo(host: string, port: number): Route {
    return this.#routes.get(host, port);
  }

  send(batch: PacketBatch): void {
    for (let index = 0, offset = 0; index < batch.count; offset += batch.lengths[index++]) {
      const route = batch.routes[index];
      if (route.localHost !== this.host) continue;
      const length = batch.lengths[index];
      if (!this.#backedUp) {
        this.#sendPacket(batch.slab, offset, length, route);
        if (this.#backedUp) batch.retainSlab();
      } else if (this.waitingSends < MAX_WAITING_SENDS) {
        // It will probably wait too, and must not keep a whole slab from being used again.
        this.#sendPacket(batch.slab.slice(offset, offset + length), 0, length, route);
      }
    }
  }

  #sendPacket(bytes: Uint8Array, offset: number, length: number, route: Route): void {
    if (this.#connected) this.#socket.send(bytes, offset, length);
    else this.#socket.send(bytes, offset, length, route.remotePort, route.remoteHost);
    this.#backedUp = this.waitingSends > 0;
  }

  async close(): Promise<void> {
    this.receiver = undefined;
    // Closing would cancel them.
    for (let polls = 0; polls < CLOSE_POLLS && this.waitingSends > 0; polls++) {
      await sleep(CLOSE_POLL_INTERVAL);
    }
    await new Promise<void>((resolve) => this.#socket.close(resolve));
  }
}

/** The event, or an error in its place, may come before `begin` returns. */
function complete(socket: Socket, event: string, begin: () => void): Promise<unknown> {
  const completed = once(socket, event);
  begin();
  return completed;
}

function enlargeBuffers(socket: Socket): void {
  for (const size of BUFFER_SIZES) {
    try {
      socket.setRecvBufferSize(size);
      socket.setSendBufferSize(size);
      return;
    } catch {
      // Linux trims a size to its limit, but other systems refuse it.
    }
  }
}
