import { type DataEvent, NEVER, SealaneError, type TransportEvent } from '@sealane/wire';
import { writeOpen } from '../src/channels/dcep.ts';
import { resolveProperties } from '../src/channels/properties.ts';
import {
  type ChannelOptions,
  type DataChannel,
  type MultiplexerOptions,
  Session,
  type SessionOptions,
} from '../src/index.ts';

export const openMessage = (options: ChannelOptions) => writeOpen(resolveProperties(options));

export const NOBODY = { type: 'ready', wake() {} } as const;

type Options = Partial<MultiplexerOptions & SessionOptions> & {
  connected?: boolean;
  mode?: string;
};

/** A session on a transport whose other end is the test. */
export class Scripted {
  readonly mode: string;
  streamCount = 65_535;
  shuttingDown = false;
  /** Messages stay in their streams' queues, as if the peer's window were shut. */
  isBlocked = false;
  now = 0;
  /** The cost of the data that has arrived and has not been released. */
  heldCost = 0;
  readonly heldBytes = 0;
  readonly sent: any[] = [];
  readonly resets: number[] = [];
  readonly session: Session;
  readonly #resetting = new Set<number>();
  readonly #transportEvents: TransportEvent[] = [];
  readonly #events: any[] = [];
  readonly #readers = new Map<DataChannel, { type: 'ready'; wake(): void; channel: DataChannel }>();
  #messageId = 0;

  constructor({ connected = true, mode = 'webrtc', ...options }: Options = {}) {
    const { parity = 'even', firstStreamId = 0, maxChannels } = options;
    this.mode = mode;
    this.session = new Session(this as any, {
      channels: { parity, firstStreamId, maxChannels },
      maxMessageSize: 2 ** 24,
      reassemblyLimit: 2 ** 26,
      ...options,
    });
    if (connected) this.emit({ type: 'connected' });
  }

  send(options: { streamId: number }, payload: Uint8Array) {
    if (this.shuttingDown || this.#resetting.has(options.streamId)) {
      throw new SealaneError('ERR_TEST', 'the stream cannot be used');
    }
    this.sent.push({ ...options, payload });
  }

  openStream(options: any) {
    const write = (ppid: number, payload: Uint8Array) => {
      this.send({ ...options, ppid }, payload);
      if (this.isBlocked) stream.isEmpty = false;
      else stream.messagesSent++;
    };
    const stream = {
      isEmpty: true,
      messagesSent: 0,
      write,
      writeShared: write,
      writeFrom: (ppid: number, source: any) => write(ppid, source.pull().bytes),
      configure: (next: any) => (options = next),
      cancelAll: () => (stream.isEmpty = true),
    };
    return stream;
  }

  resetStream(streamId: number) {
    if (this.shuttingDown) throw new SealaneError('ERR_TEST', 'shutting down');
    this.#resetting.add(streamId);
    this.resets.push(streamId);
  }

  release(cost: number) {
    this.heldCost -= cost;
  }

  shutdown() {}

  abort(error: SealaneError) {
    this.#transportEvents.push({ type: 'closed', error });
  }

  pollEvent = () => this.#transportEvents.shift();
  pollTransmit = () => 0;
  nextDeadline = () => NEVER;

  open(options: ChannelOptions = { label: 'ours' }) {
    return this.session.openChannel(options);
  }

  emit(event: TransportEvent) {
    this.#transportEvents.push(event);
    this.poll();
  }

  /** Lets the session act, and keeps its events. Nothing is read meanwhile. */
  poll() {
    for (let event = this.session.pollEvent(); event; event = this.session.pollEvent()) {
      if (event.type === 'ready' && !('channel' in event)) event.wake();
      else this.#events.push(event);
    }
    this.session.pollTransmit(new Uint8Array(0), this.now);
  }

  advance(duration: number) {
    const end = this.now + duration;
    for (this.poll(); this.session.nextDeadline() <= end; this.poll()) {
      this.now = Math.max(this.now, this.session.nextDeadline());
      this.session.handleTimeout(this.now);
    }
    this.now = end;
  }

  peerSends(
    streamId: number,
    ppid: number,
    content: Uint8Array | string,
    part: Partial<DataEvent> = {},
  ) {
    const bytes = typeof content === 'string' ? Buffer.from(content) : content;
    if (part.first !== false) this.#messageId++;
    this.heldCost += bytes.length;
    const whole = { unordered: false, first: true, last: true, messageId: this.#messageId };
    this.emit({ type: 'data', streamId, ppid, bytes, cost: bytes.length, ...whole, ...part });
  }

  peerOpens(streamId: number, label = 'theirs') {
    this.peerSends(streamId, 50, openMessage({ label }));
  }

  peerAcknowledges(streamId: number) {
    this.peerSends(streamId, 50, Uint8Array.of(2));
  }

  peerResets(...streamIds: number[]) {
    this.emit({ type: 'incoming-reset', streamIds });
  }

  peerAnswersReset(streamId: number, performed = true) {
    this.#resetting.delete(streamId);
    this.emit({ type: 'outgoing-reset', streamIds: [streamId], performed });
  }

  /** The events of channels, and between them the messages that an application would read. */
  events() {
    const events: any[] = [];
    for (this.poll(); this.#events.length > 0; this.poll()) {
      const { type, channel } = this.#events.shift();
      if (!channel) continue;
      const isEnding = type === 'channel-closing' || type === 'channel-closed';
      const error = type === 'channel-closed' ? channel.error : undefined;
      const event =
        type === 'ready' ? [] : [{ type: type.replace('channel-', ''), channel, error }];
      const messages = this.#read(channel);
      events.push(...(isEnding ? [...messages, ...event] : [...event, ...messages]));
    }
    return events;
  }

  /** Each event as its type, its channel's label, and its text or error code. */
  story() {
    return this.events().map((event) => {
      const detail =
        event.type === 'data' ? Buffer.from(event.bytes).toString() : event.error?.code;
      return [event.type, event.channel.label, detail].filter(Boolean).join(' ');
    });
  }

  #read(channel: DataChannel) {
    const reader = this.#readers.get(channel) ?? { ...NOBODY, channel };
    this.#readers.set(channel, reader);
    const messages = [];
    try {
      for (let next = channel.inbox.read(reader); typeof next !== 'string'; ) {
        messages.push({ ...next, channel });
        next = channel.inbox.read(reader);
      }
    } catch (error) {
      if (error !== channel.error) throw error;
    }
    return messages;
  }
}
