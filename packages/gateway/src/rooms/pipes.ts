import type { ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import type { Entry } from '@sealane/rooms';
import type { Channel } from '@sealane/runtime';
import type { WebSocket } from 'ws';
import type { Pipe } from './lane.ts';

export class ChannelPipe implements Pipe {
  readonly highWater = 256 * 1024;
  readonly #channel: Channel;
  readonly #isText: (entry: Entry | undefined) => boolean;

  constructor(channel: Channel, isText: (entry: Entry | undefined) => boolean = () => false) {
    this.#channel = channel;
    this.#isText = isText;
  }

  get bufferedAmount(): number {
    return this.#channel.bufferedAmount;
  }

  set onDrain(callback: Pipe['onDrain']) {
    this.#channel.onWritable = callback;
  }

  write(part: Uint8Array, entry: Entry | undefined): void {
    // A part that is left out would be a silent hole, so the channel ends with it.
    if (part.length > this.#channel.maxMessageSize) this.close();
    else this.#channel.writeShared(part, this.#isText(entry));
  }

  close(): void {
    void this.#channel.close();
  }
}

type Corkable = Pick<Writable, 'cork' | 'uncork'>;

/** Those that have been written to in this tick. */
let corked: TcpPipe[] = [];

function uncorkAll(): void {
  const pipes = corked;
  corked = [];
  for (const pipe of pipes) pipe.uncork();
}

/** All that it is given in one tick leaves in one write to the socket, and in one TLS record. */
export abstract class TcpPipe implements Pipe {
  /** Little is left waiting in a socket, since a message cannot pass the pieces of a file there. */
  readonly highWater = 64 * 1024;
  onDrain: Pipe['onDrain'];
  abstract readonly bufferedAmount: number;
  readonly #socket: Corkable;
  #isCorked = false;
  #unsent = 0;

  constructor(socket: Corkable) {
    this.#socket = socket;
  }

  write(part: Uint8Array): void {
    if (!this.#isCorked) {
      this.#isCorked = true;
      this.#socket.cork();
      if (corked.push(this) === 1) process.nextTick(uncorkAll);
    }
    this.#unsent++;
    this.send(part, this.#handleSent);
  }

  uncork(): void {
    this.#isCorked = false;
    this.#socket.uncork();
  }

  abstract close(): void;

  protected abstract send(part: Uint8Array, onSent: () => void): void;

  readonly #handleSent = (): void => {
    if (--this.#unsent === 0) this.onDrain?.();
  };
}

export class WebSocketPipe extends TcpPipe {
  readonly close: () => void;
  readonly #socket: WebSocket;

  constructor(socket: WebSocket, tcp: Corkable, close: () => void) {
    super(tcp);
    this.#socket = socket;
    this.close = close;
  }

  get bufferedAmount(): number {
    return this.#socket.bufferedAmount;
  }

  protected send(part: Uint8Array, onSent: () => void): void {
    this.#socket.send(part, onSent);
  }
}

export class ResponsePipe extends TcpPipe {
  readonly #response: ServerResponse;

  constructor(response: ServerResponse) {
    // Node corks a response's socket by itself.
    super({ cork() {}, uncork() {} });
    this.#response = response;
  }

  get bufferedAmount(): number {
    return this.#response.writableLength;
  }

  close(): void {
    this.#response.end();
  }

  protected send(part: Uint8Array, onSent: () => void): void {
    this.#response.write(part, onSent);
  }
}
