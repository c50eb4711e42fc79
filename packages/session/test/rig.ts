import { createHash } from 'node:crypto';
import { type Conditions, Network } from '@sealane/simulator';
import type { StreamTransport, TransportEvent } from '@sealane/wire';
import {
  type ChannelEvent,
  type ChannelOptions,
  type DataChannel,
  kindOf,
  type MultiplexerOptions,
  Session,
} from '../src/index.ts';

export const CLIENT = { host: '192.0.2.1', port: 40_000 };
export const SERVER = { host: '192.0.2.2', port: 5000 };

export type Message = string | Uint8Array;

type Transport = StreamTransport<unknown> & { stats(): { sctp: { receiveWindow: number } } };

/**
 * Puts a client at CLIENT and a server at SERVER, and begins to connect them. It attaches the
 * client's transport at once and the server's when there is one, and passes on their events.
 */
export type Stack = (network: Network, client: ChannelPeer, server: ChannelPeer) => void;

/** An application on a session, which records all that happens to it. */
export class ChannelPeer {
  transport!: Transport;
  connected = false;
  closed: Extract<TransportEvent, { type: 'closed' }> | undefined;
  readonly incoming: DataChannel[] = [];
  readonly events: ChannelEvent[] = [];
  onEvent: ((event: ChannelEvent) => void) | undefined;
  onMessage: ((message: Message, channel: DataChannel) => void) | undefined;
  readonly #network: Network;
  readonly #messages = new Map<DataChannel, Message[]>();
  readonly #transportEvents: TransportEvent[] = [];
  #session!: Session;

  constructor(network: Network) {
    this.#network = network;
  }

  /** The stack's host polls the transport, so the session gets its events from `handleEvent`. */
  attach(transport: Transport, channels: MultiplexerOptions) {
    const fed = new Proxy(transport as any, {
      get: (target, key) => {
        if (key === 'pollEvent') return () => this.#transportEvents.shift();
        return typeof target[key] === 'function' ? target[key].bind(target) : target[key];
      },
    });
    this.transport = transport;
    this.#session = new Session(fed, { channels, maxMessageSize: 1e9, reassemblyLimit: 1e9 });
  }

  handleEvent(event: TransportEvent) {
    if (event.type === 'connected') this.connected = true;
    if (event.type === 'closed') this.closed = event;
    this.#transportEvents.push(event);
    this.#drain();
  }

  open(options: ChannelOptions) {
    const channel = this.#session.openChannel(options);
    this.#read(channel);
    this.#drain();
    return channel;
  }

  send(channel: DataChannel, message: Message) {
    const isText = typeof message === 'string';
    channel
      .outbox()
      .writeShared(isText ? Buffer.from(message) : message, isText, this.#network.now);
  }

  received(channel: DataChannel | undefined) {
    return (channel && this.#messages.get(channel)) ?? [];
  }

  get receiveWindow() {
    return this.transport.stats().sctp.receiveWindow;
  }

  #drain() {
    for (let event = this.#session.pollEvent(); event; event = this.#session.pollEvent()) {
      if (event.type === 'ready') event.wake();
      if (!('channel' in event)) continue;
      this.events.push(event);
      if (event.type === 'channel-incoming') this.incoming.push(event.channel);
      this.onEvent?.(event);
      if (event.type === 'channel-incoming') this.#read(event.channel);
    }
  }

  #read(channel: DataChannel) {
    const waiter = { type: 'ready', wake: () => this.#read(channel) } as const;
    const next = () => {
      try {
        return channel.inbox.read(waiter);
      } catch (error) {
        if (error !== channel.error) throw error;
        return 'end';
      }
    };
    for (let part = next(); typeof part !== 'string'; part = next()) {
      const bytes = new Uint8Array(part.bytes);
      const message = kindOf(part.ppid) === 'text' ? Buffer.from(bytes).toString() : bytes;
      if (!this.#messages.has(channel)) this.#messages.set(channel, []);
      this.#messages.get(channel)!.push(message);
      this.onMessage?.(message, channel);
    }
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
