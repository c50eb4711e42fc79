import { isChannelOpen, isChannelPpid } from '@sealane/channels';
import type { DtlsSctpDataEvent, DtlsSctpSession } from '@sealane/dtls-sctp';
import { type MessageOptions, SealaneError } from '@sealane/wire';
import type { Sendable } from '../api/channel.ts';
import type { Message, MessageHeader, MessageSendOptions } from '../api/peer.ts';
import { timeOfSending } from '../clock.ts';
import { MESSAGE_RULES } from '../option-rules.ts';
import type { ChannelTable } from '../peer/channel-table.ts';
import type { Link } from '../peer/link.ts';
import { Inbox } from '../receiving/inbox.ts';
import { Outbox, toPayload } from '../sending/outbox.ts';
import type { Destination } from '../sending/outgoing-message.ts';
import { checkOptions, invalidArgument } from '../validation.ts';

/** Empty outboxes are kept for their next message until there are this many. */
const KEPT_OUTBOXES = 16;

/** A peer's messages outside any channel. Each stream has its own back-pressure. */
export class BareMessages {
  readonly inbox: Inbox<MessageHeader, Message>;
  readonly #link: Link;
  readonly #session: DtlsSctpSession;
  readonly #channels: ChannelTable | undefined;
  readonly #outboxes = new Map<number, Outbox>();

  constructor(link: Link, session: DtlsSctpSession, channels: ChannelTable | undefined) {
    this.#link = link;
    this.#session = session;
    this.#channels = channels;
    this.inbox = new Inbox(link.window, link.settings.maxMessageSize, present);
  }

  send(data: Sendable, options: MessageSendOptions): Promise<void> {
    const payload = toPayload(data);
    const destination = this.#destination(options);
    this.#link.checkUsable();

    const streamId = options.stream ?? 0;
    const outbox = this.#outboxes.get(streamId) ?? new Outbox(this.#link.outboxHost(streamId));
    const sent = outbox.send(payload, destination, options.signal);
    if (!this.#outboxes.has(streamId)) this.#keep(streamId, outbox);
    return sent;
  }

  /**
   * Whether every PPID on this stream is bare. An RFC 6083 node may know nothing of channels and
   * use their PPIDs for its own ends, so there a stream is bare until a channel is opened on it.
   */
  hasStream(streamId: number): boolean {
    if (!this.#channels) return true;
    return this.#session.mode === 'rfc6083' && !this.#channels.usesStream(streamId);
  }

  /** The rest is for the channels, which never use stream 0 and cannot mark a plain message. */
  takes(part: DtlsSctpDataEvent): boolean {
    if (!isChannelPpid(part.ppid) || part.streamId === 0 || part.encrypted === false) return true;
    return this.hasStream(part.streamId) && !(this.#channels && isChannelOpen(part));
  }

  handleData(part: DtlsSctpDataEvent): void {
    const { streamId: stream, ppid, encrypted = true } = part;
    this.inbox.add(part, { stream, ppid, ordered: !part.unordered, encrypted });
  }

  drained(): Promise<unknown> {
    return Promise.all(Array.from(this.#outboxes.values(), (outbox) => outbox.drained()));
  }

  failSending(reason: SealaneError): void {
    for (const outbox of this.#outboxes.values()) outbox.fail(reason);
  }

  #destination(options: MessageSendOptions): Destination {
    checkOptions(options, MESSAGE_RULES);
    const { stream = 0, ppid = 0, ordered = true, maxRetransmits, maxPacketLifeTime } = options;
    const { transport } = this.#link;
    if (stream >= transport.streamCount) {
      throw invalidArgument('stream', `below the peer's ${transport.streamCount} streams`, stream);
    }
    if (isChannelPpid(ppid) && !this.hasStream(stream)) {
      throw invalidArgument('ppid', 'outside 50 to 57 unless `channels` is false', ppid);
    }
    if (maxRetransmits !== undefined && maxPacketLifeTime !== undefined) {
      const message = 'a message takes maxRetransmits or maxPacketLifeTime, not both';
      throw new SealaneError('ERR_INVALID_ARGUMENT', message);
    }
    const terms: MessageOptions = {
      streamId: stream,
      ppid,
      unordered: !ordered,
      maxRetransmissions: maxRetransmits,
      lifetime: maxPacketLifeTime,
      priority: options.priority,
      context: options.context,
    };
    return {
      isReliable: maxRetransmits === undefined && maxPacketLifeTime === undefined,
      maxMessageSize: this.#session.maxMessageSize,
      takesOnlyWholeMessages: this.#session.mode === 'rfc6083',
      marksEmptyMessages: false,
      context: options.context,
      submit: (message) => transport.send(terms, message, timeOfSending(maxPacketLifeTime)),
    };
  }

  #keep(streamId: number, outbox: Outbox): void {
    this.#outboxes.set(streamId, outbox);
    if (this.#outboxes.size > KEPT_OUTBOXES) void this.#forgetWhenEmpty(streamId, outbox);
  }

  async #forgetWhenEmpty(streamId: number, outbox: Outbox): Promise<void> {
    while (!outbox.isEmpty) await outbox.drained();
    this.#outboxes.delete(streamId);
  }
}

function present({ stream, ppid, ordered, encrypted }: MessageHeader, data: Uint8Array): Message {
  return { stream, ppid, ordered, encrypted, data };
}
