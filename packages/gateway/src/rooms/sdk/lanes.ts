import { splitFrame } from '@sealane/client/envelope';
import type { Channel } from '@sealane/runtime';
import type { WebSocket } from 'ws';

/** Little is left waiting in a socket, since a message cannot pass the pieces of a file there. */
const SOCKET_HIGH_WATER = 64 * 1024;

/** One way to an SDK client. */
export interface Lane {
  readonly bufferedAmount: number;
  /** Queues at once, and resolves when there is room for more or the lane has closed. */
  send(frame: Uint8Array): Promise<void>;
  /** Closes after what is queued. */
  close(): void;
}

export function channelLane(channel: Channel): Lane {
  return {
    get bufferedAmount() {
      return channel.bufferedAmount;
    },
    async send(frame) {
      // A frame that is left out would be a silent hole, so the lane ends with it.
      await Promise.all(splitFrame(frame).map((part) => channel.send(part))).catch(this.close);
    },
    close: () => void channel.close(),
  };
}

export function socketLane(socket: WebSocket, close: () => void): Lane {
  return {
    get bufferedAmount() {
      return socket.bufferedAmount;
    },
    send: (frame) =>
      new Promise((resolve) => {
        const parts = splitFrame(frame);
        const last = parts.at(-1);
        for (const part of parts) socket.send(part, part === last ? () => resolve() : undefined);
        if (socket.bufferedAmount < SOCKET_HIGH_WATER) resolve();
      }),
    close,
  };
}
