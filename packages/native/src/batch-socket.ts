import { setTimeout as sleep } from 'node:timers/promises';
import type { Addon, Handle } from './addon.ts';
import { type NativeRoute, RouteTable } from './routes.ts';
import { memoryOf, PathField, RUN_WORDS, RunField, type SocketMemory } from './runs.ts';
import { type DatagramBatch, Sender } from './sender.ts';

/** As in c/socket.h. Any other event is a count of received runs. */
const EVENT_WRITABLE = -1;
const EVENT_UNREACHABLE = -2;

const CLOSE_POLL_INTERVAL = 10;
const CLOSE_POLLS = 100;

export interface PacketReceiver {
  /** The bytes are lent until the call returns, and may be changed in place. */
  handleDatagram(packet: Uint8Array, route: NativeRoute): void;
  handleUnreachable(): void;
}

/** A socket of one family, which sends and receives in batches. */
export class BatchSocket {
  readonly host: string;
  readonly port: number;
  receiver: PacketReceiver | undefined;
  readonly #addon: Addon;
  readonly #handle: Handle;
  readonly #memory: SocketMemory;
  readonly #routes: RouteTable;
  readonly #sender: Sender;
  #closed: Promise<void> | undefined;

  /** `host` gives the family. `port` is for a socket whose port the kernel does not know. */
  constructor(
    addon: Addon,
    open: (listener: (event: number) => void) => Handle,
    host: string,
    port?: number,
  ) {
    this.#addon = addon;
    this.#memory = memoryOf(addon);
    this.#handle = open((event) => this.#handleEvent(event));
    this.#routes = new RouteTable(addon, this.#handle, host.includes(':') ? 6 : 4);
    this.#sender = new Sender(addon, this.#handle, this.#routes);
    this.host = this.#routes.host;
    this.port = port ?? this.#routes.port;
  }

  /** Takes an IP address of the socket's family. */
  routeTo(host: string, port: number): NativeRoute {
    return this.#routes.to(host, port);
  }

  /** Sends the datagrams whose routes leave from this socket. The slab is free when it returns. */
  send(batch: DatagramBatch): void {
    if (!this.#closed) this.#sender.send(batch);
  }

  /** Gives datagrams that are waiting in the process a second to leave. */
  close(): Promise<void> {
    this.receiver = undefined;
    this.#closed ??= this.#drainAndClose();
    return this.#closed;
  }

  async #drainAndClose(): Promise<void> {
    for (let polls = 0; polls < CLOSE_POLLS && this.#sender.isBackedUp; polls++) {
      await sleep(CLOSE_POLL_INTERVAL);
    }
    this.#addon.destroy(this.#handle);
  }

  #handleEvent(event: number): void {
    if (event === EVENT_WRITABLE) this.#sender.resume();
    else if (event === EVENT_UNREACHABLE) this.receiver?.handleUnreachable();
    else for (let index = 0; index < event && this.receiver; index++) this.#deliver(index);
  }

  #deliver(index: number): void {
    const { runsIn, slab } = this.#memory;
    const run = index * RUN_WORDS;
    // Nothing can be sent to port 0.
    if (runsIn[run + RunField.path + PathField.remotePort] === 0) return;
    const route = this.#routes.find(runsIn, run + RunField.path);
    const segmentSize = runsIn[run + RunField.segmentSize];
    let offset = runsIn[run + RunField.offset];
    const end = offset + runsIn[run + RunField.length];
    do {
      const length = Math.min(segmentSize, end - offset);
      this.receiver?.handleDatagram(new Uint8Array(slab, offset, length), route);
      offset += length;
    } while (offset < end);
  }
}
