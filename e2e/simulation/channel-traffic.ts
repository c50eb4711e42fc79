import { type ChannelEvent, type ChannelOptions, type DataChannel, kindOf } from '@sealane/session';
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
  readonly #session: Session;
  readonly #live = new Set<DataChannel>();
  readonly #closed: DataChannel[] = [];
  /** Closed by the procedure, and not with the session. */
  readonly #reset = new Set<DataChannel>();
  #opened = 0;

  constructor(world: World, role: Role, session: Session, reader: Reader, dice: Dice) {
    this.#world = world;
    this.#role = role;
    this.#reader = reader;
    this.#dice = dice;
    this.#session = session;
    // A server first hears of its session by an event, which may be the last.
    if (session.state === 'closed') return;
    // Both sides know of this one beforehand.
    this.#adopt(session.openChannel({ label: 'negotiated', negotiatedId: 3 }));
  }

  open(): void {
    const { configuration, journal } = this.#world;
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
      const channel = this.#session.openChannel({ label, ...properties });
      this.#adopt(channel);
      journal.note(this.#role, 'action: open', `${label} on stream ${channel.id}`);
    } catch (error) {
      if (error.code !== 'ERR_TOO_MANY_CHANNELS' || configuration.streams > 16) throw error;
    }
  }

  close(): void {
    const channel = this.#dice.pick(this.#usable());
    if (!channel) return;
    this.#world.journal.note(this.#role, 'action: close', nameOf(channel));
    this.#reader.noteClose(channel);
    channel.close();
  }

  outlets(): Outlet[] {
    const { model } = this.#world;
    const kind = this.#dice.pick(['text', 'binary']);
    return this.#usable().map((channel) => ({
      flow: model.from(this.#role, nameOf(channel)),
      tag: kind,
      ppid: kind === 'text' ? 51 : 53,
      isText: kind === 'text',
      ordered: channel.ordered,
      reliability: {
        maxRetransmissions: channel.maxRetransmits,
        lifetime: channel.maxPacketLifeTime,
      },
      outbox: () => channel.outbox(),
    }));
  }

  handleEvent(event: SessionEvent): void {
    if ('channel' in event) this.#handleChannelEvent(event);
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
      check(taken.has(id) || !this.#session.isChannelStream(id), `stream ${id} was never freed`);
    }
  }

  #adopt(channel: DataChannel): void {
    const flow = this.#world.model.to(this.#role, nameOf(channel));
    this.#live.add(channel);
    this.#reader.follow({
      inbox: channel.inbox,
      place: ({ ppid }) => [flow, kindOf(ppid)!],
      handleEnd: () => {
        if (this.#session.state !== 'closed' || this.#reset.has(channel)) flow.end();
      },
    });
  }

  #handleChannelEvent({ type, channel }: ChannelEvent): void {
    const { configuration, model, journal } = this.#world;
    const { isCramped } = configuration[this.#role];
    const flow = model.to(this.#role, nameOf(channel));
    if (type === 'channel-incoming') {
      check(channel.label.endsWith(describe(channel)), `${flow.name} came with other properties`);
      this.#adopt(channel);
    }
    check(this.#live.has(channel), `${flow.name} had an event after its close`);
    if (this.#session.state !== 'closed') {
      journal.note(this.#role, `event: ${type}`, nameOf(channel));
      if (type === 'channel-closing' && !this.#reader.isPaused) flow.end();
      if (type === 'channel-closed' || type === 'channel-closing') this.#reset.add(channel);
      if (type === 'channel-closed' && channel.error) {
        // With too little room to make way for the close, our own unread data can hold it up.
        const isHeldUp = channel.error.code === 'ERR_CHANNEL_CLOSE_TIMEOUT' && isCramped;
        if (!isHeldUp) model.checkError(flow.name, channel.error);
        flow.cutShort();
        if (channel.error.code === 'ERR_CHANNEL_REFUSED')
          model.from(this.#role, nameOf(channel)).cutShort();
      }
    }
    if (type !== 'channel-closed') return;
    this.#reader.noteClosed(channel);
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
