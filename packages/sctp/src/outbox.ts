import { Queue, type Route } from '@sealane/wire';
import type { Counters } from './counters.ts';
import { type Envelope, PacketWriter } from './packet-writer.ts';
import type { Settings } from './settings.ts';

export interface ReadyPacket {
  readonly bytes: Uint8Array;
  readonly route: Route | undefined;
}

/** Whole packets that stand outside an established association: its beginning, its end, and strays. */
export class Outbox {
  readonly #settings: Settings;
  readonly #counters: Counters;
  readonly #limit: number;
  readonly #packets = new Queue<ReadyPacket>();

  constructor(settings: Settings, counters: Counters, limit: number) {
    this.#settings = settings;
    this.#counters = counters;
    this.#limit = limit;
  }

  /** Leaves out chunks that do not fit, and returns false if that is the first. */
  push(envelope: Envelope, chunks: readonly Uint8Array[], route: Route | undefined): boolean {
    const buffer = new Uint8Array(this.#settings.maxPacketSize);
    const packet = new PacketWriter(this.#settings, this.#counters, envelope);
    packet.begin(buffer, 0, buffer.length);
    chunks.every((chunk) => packet.add(chunk));
    const length = packet.finish();
    if (length > 0) this.#packets.push({ bytes: buffer.slice(0, length), route });
    return length > 0;
  }

  /** For packets that a stranger can cause. They are dropped while too many wait. */
  offer(envelope: Envelope, chunks: readonly Uint8Array[], route: Route | undefined): void {
    if (this.#packets.length < this.#limit) this.push(envelope, chunks, route);
  }

  shift(): ReadyPacket | undefined {
    return this.#packets.shift();
  }
}
