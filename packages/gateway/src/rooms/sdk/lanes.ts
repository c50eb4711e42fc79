import { PART_SIZE, SMALL_PART_SIZE, splitFrame } from '@sealane/client/envelope';
import type { Channel } from '@sealane/runtime';
import type { WebSocket } from 'ws';

/** Little is left waiting in a socket, since a message cannot pass the pieces of a file there. */
const SOCKET_HIGH_WATER = 64 * 1024;

/** One way to an SDK client. */
export interface Lane {
  readonly bufferedAmount: number;
  /** Queues at once, and resolves when there is room for more or the lane has closed. */
  send(frame: Uint8Array, small?: boolean): Promise<void>;
  /** Closes after what is queued. */
  close(): void;
}

/** A channel copies what it is given, so frames wait here, where a room's members share them. */
export class ChannelLane implements Lane {
  readonly #channel: Channel;
  #waitingBytes = 0;
  #fed = Promise.resolve();
  /** A frame that is left out would be a silent hole, so the lane ends with it. */
  readonly #handleFailure = (): void => void this.#channel.close();

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  get bufferedAmount(): number {
    return this.#channel.bufferedAmount + this.#waitingBytes;
  }

  send(frame: Uint8Array, small = false): Promise<void> {
    const isWhole = !small || frame.length <= SMALL_PART_SIZE;
    if (isWhole && this.#waitingBytes === 0 && this.bufferedAmount + frame.length < PART_SIZE) {
      return this.#channel.send(frame).catch(this.#handleFailure);
    }
    this.#waitingBytes += frame.length;
    this.#fed = this.#fed.then(() => this.#feed(frame, small));
    return this.#fed;
  }

  close(): void {
    if (this.#waitingBytes === 0) void this.#channel.close();
    else void this.#fed.then(() => this.#channel.close());
  }

  async #feed(frame: Uint8Array, small: boolean): Promise<void> {
    try {
      for (const part of splitFrame(frame, small)) await this.#channel.send(part);
    } catch {
      this.#handleFailure();
    }
    this.#waitingBytes -= frame.length;
  }
}

export function socketLane(socket: WebSocket, close: () => void): Lane {
  return {
    get bufferedAmount() {
      return socket.bufferedAmount;
    },
    send: (frame, small) =>
      new Promise((resolve) => {
        const parts = splitFrame(frame, small);
        const last = parts.at(-1);
        for (const part of parts) socket.send(part, part === last ? () => resolve() : undefined);
        if (socket.bufferedAmount < SOCKET_HIGH_WATER) resolve();
      }),
    close,
  };
}
