import {
  type ChannelEvent,
  ChannelMultiplexer,
  ChannelOverflow,
  type DataChannel,
  type MultiplexerOptions,
} from '@sealane/channels';
import type { SealaneError, TransportEvent } from '@sealane/wire';
import type { Channel, ChannelOptions } from '../api/channel.ts';
import type { Peer } from '../api/peer.ts';
import { Backlog } from '../async/backlog.ts';
import { currentTime } from '../clock.ts';
import { STALL_TIMEOUT } from '../receiving/receive-window.ts';
import { PeerChannel } from './channel.ts';
import type { Link } from './link.ts';

/** A waiting channel weighs this much, and its label and protocol besides. */
const CHANNEL_WEIGHT = 256;
const BACKLOG_CAPACITY = 16_384 * CHANNEL_WEIGHT;

/** How long the other side may be silent on a channel that we have closed and it has not. */
const CLOSE_SILENCE = 30_000;

/** A peer's channels: those that are live, and those that wait to be accepted. */
export class ChannelTable {
  readonly #peer: Peer;
  readonly #link: Link;
  readonly #multiplexer: ChannelMultiplexer;
  readonly #channels = new Map<DataChannel, PeerChannel>();
  readonly #backlog = new Backlog<Channel>(BACKLOG_CAPACITY);
  #sweeper: NodeJS.Timeout | undefined;
  #closeTimer: NodeJS.Timeout | undefined;

  constructor(peer: Peer, link: Link, options: MultiplexerOptions) {
    this.#peer = peer;
    this.#link = link;
    this.#multiplexer = new ChannelMultiplexer(link.transport, {
      ...options,
      maxChannels: link.settings.maxChannels,
    });
  }

  get heldBytes(): number {
    return this.#multiplexer.heldBytes;
  }

  open(label: string, options: ChannelOptions): Channel {
    const channel = this.#add(this.#multiplexer.open({ ...options, label }, currentTime()));
    this.#link.control.run(() => this.#takeEvents());
    return channel;
  }

  incoming(signal: AbortSignal | undefined): AsyncIterableIterator<Channel> {
    return this.#backlog.iterate(signal);
  }

  handleEvent(event: TransportEvent, now: number): void {
    this.#multiplexer.handleEvent(event, now);
    if (event.type === 'outgoing-reset') this.#watchCloses();
    this.#takeEvents();
    for (let next = this.#multiplexer.pollRefusal(); next; next = this.#multiplexer.pollRefusal()) {
      this.#link.settings.warnOf(this.#peer, next);
    }
  }

  usesStream(id: number): boolean {
    return this.#multiplexer.usesStream(id);
  }

  /** As `drained`, for a peer that is closing. */
  drain(): Promise<unknown> {
    // Data for a pre-negotiated channel that was never opened may be what keeps the window shut.
    this.#sweeper = setInterval(() => {
      this.#link.control.run((now) => this.#multiplexer.refuseUnclaimed(now));
    }, STALL_TIMEOUT);
    return this.drained();
  }

  /** Resolves when the transport has taken every queued message. */
  drained(): Promise<unknown> {
    return Promise.all(Array.from(this.#channels.values(), (channel) => channel.drained()));
  }

  /** The other side will send no more. */
  endReceiving(): void {
    for (const channel of this.#channels.values()) channel.endReceiving();
    this.#backlog.end();
  }

  handleClose(error: SealaneError | undefined): void {
    clearInterval(this.#sweeper);
    clearTimeout(this.#closeTimer);
    for (const channel of this.#channels.values()) channel.handleClose(error);
    this.#channels.clear();
    this.#backlog.end(error);
  }

  #watchCloses(): void {
    this.#closeTimer ??= setTimeout(() => {
      this.#closeTimer = undefined;
      if (this.#multiplexer.endStalledCloses()) this.#watchCloses();
      this.#link.control.run(() => this.#takeEvents());
    }, CLOSE_SILENCE).unref();
  }

  #takeEvents(): void {
    for (let event = this.#multiplexer.pollEvent(); event; event = this.#multiplexer.pollEvent()) {
      if (event.type === 'incoming') this.#offer(this.#add(event.channel));
      else this.#deliver(event);
    }
  }

  #deliver(event: ChannelEvent): void {
    const channel = this.#channels.get(event.channel);
    if (event.type === 'data') {
      channel?.handleData(event);
    } else if (event.type === 'open') {
      channel?.handleOpen();
    } else if (event.type === 'message-abandoned') {
      channel?.handleAbandoned(event.messageId);
    } else if (event.type === 'closed') {
      this.#channels.delete(event.channel);
      channel?.handleClose(event.error);
    }
  }

  #add(dataChannel: DataChannel): PeerChannel {
    const channel = new PeerChannel(dataChannel, this.#peer, this.#link);
    this.#channels.set(dataChannel, channel);
    return channel;
  }

  #offer(channel: PeerChannel): void {
    const weight = CHANNEL_WEIGHT + channel.label.length + channel.protocol.length;
    if (this.#backlog.offer(channel, weight)) return;
    channel.endReceiving();
    void channel.close();
    const reason = 'too many wait to be accepted: read channels()';
    this.#link.settings.warnOf(this.#peer, new ChannelOverflow(channel.label, reason));
  }
}
