import { createHash } from 'node:crypto';
import { type Conditions, Network } from '@sealane/simulator';
import { concatBytes, type MessageTransport, type TransportEvent } from '@sealane/wire';
import {
  type ChannelEvent,
  ChannelMultiplexer,
  type ChannelOptions,
  type DataChannel,
  type MultiplexerOptions,
} from '../src/index.ts';

export const CLIENT = { host: '192.0.2.1', port: 40_000 };
export const SERVER = { host: '192.0.2.2', port: 5000 };

export type Message = string | Uint8Array;

type Transport = MessageTransport & { stats(): { sctp: { receiveWindow: number } } };

/**
 * Puts a client at CLIENT and a server at SERVER, and begins to connect them. It attaches the
 * client's transport at once and the server's when there is one, and passes on their events.
 */
export type Stack = (network: Network, client: ChannelPeer, server: ChannelPeer) => void;

/** An application on a ChannelMultiplexer, which records all that happens to it. */
export class ChannelPeer {
  transport!: Transport;
  connected = false;
  closed: Extract<TransportEvent, { type: 'closed' }> | undefined;
  readonly incoming: DataChannel[] = [];
  /** Every event but data. */
  readonly events: ChannelEvent[] = [];
  onEvent: ((event: ChannelEvent) => void) | undefined;
  onMessage: ((message: Message, channel: DataChannel) => void) | undefined;
  readonly #network: Network;
  readonly #messages = new Map<DataChannel, Message[]>();
  readonly #parts = new Map<number, Uint8Array[]>();
  #multiplexer!: ChannelMultiplexer;

  constructor(network: Network) {
    this.#network = network;
  }

  attach(transport: Transport, options: MultiplexerOptions) {
    this.transport = transport;
    this.#multiplexer = new ChannelMultiplexer(transport, options);
  }

  handleEvent(event: TransportEvent) {
    if (event.type === 'connected') this.connected = true;
    if (event.type === 'closed') this.closed = event;
    this.#multiplexer.handleEvent(event, this.#network.now);
    this.#drain();
  }

  open(options: ChannelOptions) {
    const channel = this.#multiplexer.open(options, this.#network.now);
    this.#drain();
    return channel;
  }

  send(channel: DataChannel, message: Message) {
    if (typeof message === 'string') channel.send('text', Buffer.from(message), this.#network.now);
    else channel.send('binary', message, this.#network.now);
  }

  received(channel: DataChannel | undefined) {
    return (channel && this.#messages.get(channel)) ?? [];
  }

  get receiveWindow() {
    return this.transport.stats().sctp.receiveWindow;
  }

  #drain() {
    for (let event = this.#multiplexer.pollEvent(); event; event = this.#multiplexer.pollEvent()) {
      if (event.type === 'data') this.#handleData(event);
      else this.events.push(event);
      if (event.type === 'incoming') this.incoming.push(event.channel);
      this.onEvent?.(event);
    }
  }

  #handleData(part: Extract<ChannelEvent, { type: 'data' }>) {
    this.transport.release(part.cost);
    if (part.first) this.#parts.set(part.messageId, []);
    const parts = this.#parts.get(part.messageId)!;
    parts.push(part.bytes);
    if (!part.last) return;
    this.#parts.delete(part.messageId);
    const bytes = concatBytes(parts);
    const message = part.kind === 'text' ? Buffer.from(bytes).toString() : bytes;
    if (!this.#messages.has(part.channel)) this.#messages.set(part.channel, []);
    this.#messages.get(part.channel)!.push(message);
    this.onMessage?.(message, part.channel);
  }
}

export type NetworkOptions = Partial<Conditions> & { seed?: number };

export function startPair(stack: Stack, options: NetworkOptions = {}) {
  const network = new Network(options);
  const client = new ChannelPeer(network);
  const server = new ChannelPeer(network);
  stack(network, client, server);
  return { network, client, server };
}

/** Connects on a clean network, and only then lets it lose packets. */
export function connectPair(stack: Stack, { loss = 0, ...options }: NetworkOptions = {}) {
  const { network, client, server } = startPair(stack, options);
  network.runUntil(() => client.connected && server.connected);
  network.runFor(1000);
  network.conditions.loss = loss;
  return { network, client, server };
}

/** A short stand-in for a message, since comparing large arrays with `toEqual` is slow. */
export function digest(message: Message) {
  if (typeof message === 'string') return message;
  return `${message.length} bytes, ${createHash('sha1').update(message).digest('hex')}`;
}
