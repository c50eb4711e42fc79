import { ok } from 'node:assert';
import { EventEmitter, once } from 'node:events';
import type { Socket } from 'node:net';
import {
  decodeGatewayFrame,
  type GatewayHeader,
  LANES,
  type LaneName,
  PROTOCOL,
  Reassembler,
} from '@sealane/envelope';
import type { Caller, Transport } from '@sealane/rooms';
import type { Channel } from '@sealane/runtime';
import { SealaneError } from '@sealane/wire';
import type { FastifyBaseLogger } from 'fastify';
import type { WebSocket } from 'ws';
import { Rate } from '../../../packages/gateway/src/access/rate.ts';
import type { Limits } from '../../../packages/gateway/src/limits.ts';
import type { RoomAdapters } from '../../../packages/gateway/src/rooms/adapters.ts';

/** Nobody may subscribe to it, and anybody may publish. */
export const PRIVATE_ROOM = 'private';

class ScriptedCaller implements Caller {
  readonly name: string;
  readonly principal: string;
  readonly transport: Transport;
  readonly expiresAt = Date.now() + 3_600_000;
  readonly #ending = new AbortController();
  readonly ended = this.#ending.signal;
  readonly listeners = new Set<() => void>();
  rights = { publish: true, subscribe: true };
  readonly #rate: Rate;

  constructor(name: string, transport: Transport, limits: Limits) {
    this.name = name;
    this.principal = name;
    this.transport = transport;
    this.#rate = new Rate(limits);
  }

  mayPublish(): boolean {
    return this.rights.publish;
  }

  maySubscribe(room: string): boolean {
    return this.rights.subscribe && room !== PRIVATE_ROOM;
  }

  /** A token is the names of its rights. */
  async refresh(token: string): Promise<void> {
    if (token === '') throw new SealaneError('ERR_TOKEN_INVALID', 'the token is empty');
    this.rights = { publish: token.includes('publish'), subscribe: token.includes('subscribe') };
    for (const listener of [...this.listeners]) listener();
  }

  revoke(reason: SealaneError): void {
    this.rights = { publish: false, subscribe: false };
    this.#ending.abort(reason);
  }

  onRightsChanged(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  admitMessage(bytes: number): SealaneError | undefined {
    if (this.#rate.delay() > 0) return new SealaneError('ERR_RATE_LIMITED', 'send less');
    this.#rate.charge(bytes);
    return undefined;
  }

  paceMessage(bytes: number): number {
    this.#rate.charge(bytes);
    return this.#rate.delay();
  }
}

/** One lane as the gateway sees it, with what both a WebSocket and a channel have. */
class Pipe extends EventEmitter {
  readonly OPEN = 1;
  readonly protocol = PROTOCOL;
  readonly label: string;
  readyState = 1;
  bufferedAmount = 0;
  readonly maxMessageSize = Number.POSITIVE_INFINITY;
  readonly closed = once(this, 'close');
  onWritable: (() => void) | undefined;
  readonly #client: Client;
  readonly #reassembler = new Reassembler();
  readonly #unread: (() => void)[] = [];
  readonly #inbox: (Uint8Array | string)[] = [];
  #wake: (() => void) | undefined;

  constructor(label: string, client: Client) {
    super();
    this.label = label;
    this.#client = client;
  }

  send(part: Uint8Array, onSent?: () => void): Promise<void> {
    const frame = this.#reassembler.add(part);
    if (frame) this.#client.frames.push(frame);
    this.bufferedAmount += part.length;
    const sent = new Promise<void>((resolve) => this.#unread.push(resolve)).then(onSent);
    if (this.#client.isReading || this.readyState !== this.OPEN) this.read();
    return sent;
  }

  writeShared(part: Uint8Array): void {
    void this.send(part, () => this.bufferedAmount === 0 && this.onWritable?.());
  }

  cork(): void {}

  uncork(): void {}

  read(): void {
    this.bufferedAmount = 0;
    for (const resolve of this.#unread.splice(0)) resolve();
  }

  say(message: Uint8Array | string): void {
    if (this.readyState !== this.OPEN) return;
    if (this.emit('message', message, typeof message !== 'string')) return;
    this.#inbox.push(message);
    this.#wake?.();
  }

  close(): void {
    if (this.readyState !== this.OPEN) return;
    this.readyState = 3;
    this.read();
    this.#wake?.();
    queueMicrotask(() => this.emit('close'));
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array | string> {
    while (this.readyState === this.OPEN || this.#inbox.length > 0) {
      if (this.#inbox.length > 0) yield* this.#inbox.splice(0);
      else
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
    }
  }
}

/** An authenticated connection, on a WebSocket or on channels, that sends what it is told to. */
export class Client {
  readonly caller: ScriptedCaller;
  /** From the gateway, and not yet checked. */
  readonly frames: Uint8Array[] = [];
  readonly served: Promise<void>[];
  /** The last that it has heard of. */
  position: string | undefined;
  isReading = true;
  readonly #pipes: Pipe[];

  constructor(
    name: string,
    transport: Transport,
    { rooms, limits, log }: { rooms: RoomAdapters; limits: Limits; log: FastifyBaseLogger },
  ) {
    this.caller = new ScriptedCaller(name, transport, limits);
    const isSocket = transport === 'websocket';
    this.#pipes = LANES.slice(0, isSocket ? 1 : undefined).map((label) => new Pipe(label, this));
    this.served = this.#pipes.map((pipe) =>
      isSocket
        ? rooms.sdk.serveSocket(
            pipe as unknown as WebSocket,
            pipe as unknown as Socket,
            this.caller,
            log,
          )
        : rooms.serveChannel(pipe as unknown as Channel, this.caller, log),
    );
  }

  say(lane: LaneName, message: Uint8Array | string): void {
    (this.#pipes[LANES.indexOf(lane)] ?? this.#pipes[0]).say(message);
  }

  toggleReading(): void {
    this.isReading = !this.isReading;
    if (this.isReading) for (const pipe of this.#pipes) pipe.read();
  }

  close(): void {
    for (const pipe of this.#pipes) pipe.close();
  }

  checkFrames(): void {
    for (const frame of this.frames.splice(0)) {
      const header = decodeGatewayFrame(frame)?.header;
      ok(header, 'the gateway sent a frame that the SDK cannot read');
      ok(!revealsPrivateRoom(header), 'a client heard from a room without the right');
      if ('position' in header) this.position = header.position ?? this.position;
    }
  }
}

function revealsPrivateRoom(header: GatewayHeader): boolean {
  if (!('room' in header) || header.room !== PRIVATE_ROOM) return false;
  // One who may only publish can join, and hears nothing.
  if (header.type === 'synced') return header.position !== undefined;
  return !['joined', 'removed', 'warning'].includes(header.type);
}
