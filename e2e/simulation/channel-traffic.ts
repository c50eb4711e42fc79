import {
  type ChannelEvent,
  ChannelMultiplexer,
  type ChannelOptions,
  type DataChannel,
} from '@sealane/channels';
import type { TransportEvent } from '@sealane/wire';
import type { Role } from './configuration.ts';
import type { Dice } from './dice.ts';
import { check } from './model.ts';
import type { Reader } from './reader.ts';
import type { Session, SessionEvent } from './stacks.ts';
import { type Outlet, PRIORITIES, RELIABILITIES, type Traffic } from './traffic.ts';
import type { World } from './world.ts';

export class ChannelTraffic implements Traffic {
  readonly #world: World;
  readonly #role: Role;
  readonly #reader: Reader;
  readonly #dice: Dice;
  readonly #multiplexer: ChannelMultiplexer;
  readonly #live = new Set<DataChannel>();
  readonly #closed: DataChannel[] = [];
  #opened = 0;

  constructor(world: World, role: Role, session: Session, reader: Reader, dice: Dice) {
    this.#world = world;
    this.#role = role;
    this.#reader = reader;
    this.#dice = dice;
    const isWebRtc = 'dtlsRole' in session;
    this.#multiplexer = new ChannelMultiplexer(session, {
      parity: (isWebRtc ? session.dtlsRole : role) === 'client' ? 'even' : 'odd',
      firstStreamId: isWebRtc ? 0 : 1,
    });
    // Both sides know of this one beforehand.
    const options = { label: 'negotiated', negotiatedId: 3 };
    this.#live.add(this.#multiplexer.open(options, world.network.now));
  }

  open(): void {
    const { configuration, network, journal } = this.#world;
    const { maxRetransmissions, lifetime } = this.#dice.pick(RELIABILITIES);
    const properties = {
      ordered: this.#dice.chance(0.65),
      maxRetransmits: maxRetransmissions,
      maxPacketLifeTime: lifetime,
      priority: this.#dice.pick(PRIORITIES),
      protocol: 'p'.repeat(this.#dice.pick([0, 0, 0, 3000])),
    };
    const label = `${this.#role}-${this.#opened++} ${describe(properties)}`;
    try {
      const channel = this.#multiplexer.open({ label, ...properties }, network.now);
      this.#live.add(channel);
      journal.note(this.#role, 'action: open', `${label} on stream ${channel.id}`);
    } catch (error) {
      if (error.code !== 'ERR_TOO_MANY_CHANNELS' || configuration.streams > 16) throw error;
    }
  }

  close(): void {
    const channel = this.#dice.pick(this.#usable());
    if (!channel) return;
    this.#world.journal.note(this.#role, 'action: close', nameOf(channel));
    channel.close(this.#world.network.now);
  }

  outlets(): Outlet[] {
    const { model, network } = this.#world;
    const kind = this.#dice.pick(['text', 'binary']);
    return this.#usable().map((channel) => ({
      flow: model.from(this.#role, nameOf(channel)),
      streamId: channel.id,
      tag: kind,
      ordered: channel.ordered,
      reliability: {
        maxRetransmissions: channel.maxRetransmits,
        lifetime: channel.maxPacketLifeTime,
      },
      send: (payload, context) => channel.send(kind, payload, network.now, context),
    }));
  }

  handleEvent(event: SessionEvent): void {
    const multiplexer = this.#multiplexer;
    multiplexer.handleEvent(event as TransportEvent, this.#world.network.now);
    for (let next = multiplexer.pollEvent(); next; next = multiplexer.pollEvent()) {
      this.#handleChannelEvent(next, event.type === 'closed');
    }
  }

  checkAtRest(): void {
    const { model } = this.#world;
    for (const channel of this.#live) {
      const name = `${this.#role}'s ${nameOf(channel)}`;
      check(channel.state === 'open', `${name} is still ${channel.state}`);
      check(!model.from(this.#role, nameOf(channel)).hasEnded, `${name} is closed at one end only`);
    }
    const taken = new Set([...this.#live].map(({ id }) => id));
    for (const { id } of this.#closed) {
      check(taken.has(id) || !this.#multiplexer.usesStream(id), `stream ${id} was never freed`);
    }
  }

  #handleChannelEvent(event: ChannelEvent, isTransportClosed: boolean): void {
    const { model, journal } = this.#world;
    const { channel } = event;
    const flow = model.to(this.#role, nameOf(channel));
    if (event.type === 'incoming') {
      check(channel.label.endsWith(describe(channel)), `${flow.name} came with other properties`);
      this.#live.add(channel);
    }
    check(this.#live.has(channel), `${flow.name} had an event after its close`);
    if (event.type === 'data') {
      this.#reader.take(flow, event.kind, event);
    } else if (event.type === 'message-abandoned') {
      this.#reader.abandon(event.messageId);
    } else if (!isTransportClosed) {
      journal.note(this.#role, `event: channel ${event.type}`, nameOf(channel));
      if (event.type === 'closed' && event.error) model.checkError(flow.name, event.error);
      else if (event.type === 'closed' || event.type === 'closing') flow.end();
    }
    if (event.type !== 'closed') return;
    this.#live.delete(channel);
    this.#closed.push(channel);
  }

  #usable(): DataChannel[] {
    return [...this.#live].filter(({ state }) => state === 'open' || state === 'connecting');
  }
}

function nameOf({ label }: DataChannel): string {
  return `channel ${label.split(' ')[0]}`;
}

/** A label carries these, so that the other side can tell whether they arrived. */
function describe(channel: Omit<ChannelOptions, 'label'>): string {
  const { ordered, maxRetransmits, maxPacketLifeTime, priority, protocol } = channel;
  const protocolLength = protocol?.length;
  return JSON.stringify({ ordered, maxRetransmits, maxPacketLifeTime, priority, protocolLength });
}
