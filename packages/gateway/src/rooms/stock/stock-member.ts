import {
  BEHIND_SHARE,
  type Caller,
  type Content,
  type Entry,
  type Membership,
  named,
  OVERHEAD,
  type Sink,
  sleep,
} from '@sealane/rooms';
import { type Channel, SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import { BARE_PROTOCOL } from '../../channels/bare-channel.ts';
import type { RoomsContext } from '../adapters.ts';
import { Lane } from '../lane.ts';
import { ChannelPipe } from '../pipes.ts';
import { RefusalLog } from '../refusal-log.ts';
import { tellRefusal } from './refusals.ts';

const MAX_PUBLISHES_IN_FLIGHT = 64;

const textEncoder = new TextEncoder();

/** A channel whose label names its room, and whose messages pass unchanged. */
export class StockMember implements Sink {
  readonly #context: RoomsContext;
  readonly #channel: Channel;
  readonly #caller: Caller;
  readonly #refusals: RefusalLog;
  readonly #lane: Lane;
  #membership: Membership | undefined;
  readonly #inFlight: Promise<void>[] = [];
  #bytesInFlight = 0;
  #hasLostMessage = false;
  #isClosing = false;

  constructor(context: RoomsContext, channel: Channel, caller: Caller, log: FastifyBaseLogger) {
    this.#context = context;
    this.#channel = channel;
    this.#caller = caller;
    this.#lane = new Lane(new ChannelPipe(channel, isText), context.rooms, caller);
    this.#refusals = new RefusalLog(context.refused, log);
  }

  get bytesSent(): number {
    return this.#lane.bytesSent;
  }

  /** Resolves when the member has left. Never rejects. */
  async serve(): Promise<void> {
    try {
      const membership = this.#context.rooms.join(this.#channel.label, this.#caller, this);
      this.#membership = membership;
      await membership.joined;
      await this.#submitAll(membership);
    } catch (error) {
      this.onEnd(named(error));
    }
    await Promise.all(this.#inFlight);
    this.#isClosing = true;
    this.#membership?.leave();
    void this.#channel.closed.then(() => this.#lane.handleClose());
  }

  hasRoom(wake: () => void): boolean {
    return this.#lane.hasRoom(wake);
  }

  write(entry: Entry): void {
    const { event, size } = entry;
    if (event.type === 'gap') {
      this.onEnd(
        new SealaneError('ERR_MESSAGES_MISSED', 'the gateway missed messages: join again'),
      );
    }
    if (event.type !== 'message') return;
    const limit = this.#channel.maxMessageSize;
    // SCTP has no empty message, and only a data channel has a way to stand for one.
    const least = this.#channel.protocol === BARE_PROTOCOL ? 1 : 0;
    if (size >= least && size <= limit) {
      this.#lane.write(entry.encode(bytesOf), entry);
      return;
    }
    // Closing the member instead would let anyone empty a room of browsers with one message.
    const text = `missed a message of ${size} bytes, since this member takes ${least} to ${limit}`;
    this.#warn(new SealaneError('ERR_MESSAGE_TOO_LARGE', text));
  }

  onEnd(reason: SealaneError): void {
    if (this.#isClosing) return;
    this.#isClosing = true;
    const { state, peer } = this.#channel;
    const hasLeft = state === 'closing' || state === 'closed' || peer.state !== 'connected';
    // The end of a caller is counted and logged by whoever ended it.
    if (reason === this.#caller.ended.reason) tellRefusal(this.#channel, reason);
    else if (!hasLeft || this.#hasLostMessage) this.#warn(reason);
    this.#membership?.stop();
    this.#lane.close();
  }

  async #submitAll(membership: Membership): Promise<void> {
    const { maxRetransmits, maxPacketLifeTime } = this.#channel;
    const isReliable = maxRetransmits === undefined && maxPacketLifeTime === undefined;
    for await (const data of this.#channel) {
      if (this.#hasLostMessage) return;
      const content = { kind: typeof data === 'string' ? 'text' : 'binary', data };
      if (isReliable) await this.#publish(membership, content);
      else this.#broadcast(membership, content);
    }
  }

  /** Resolves when the next message may be read. Waiting is how this sender loses nothing. */
  async #publish({ room, member: sender }: Membership, content: Content): Promise<void> {
    const size = Buffer.byteLength(content.data);
    const weight = size + OVERHEAD;
    const options = { sender, paced: true };
    const stored = this.#context.rooms.submit(room.name, this.#caller, content, options);
    this.#bytesInFlight += weight;
    this.#inFlight.push(
      stored.then(
        (position) => {
          this.#bytesInFlight -= weight;
          room.pacer.noteSent(position, weight);
        },
        (error) => {
          this.#bytesInFlight -= weight;
          this.#hasLostMessage = true;
          this.onEnd(named(error));
        },
      ),
    );
    while (this.#hasTooMuchInFlight()) await this.#inFlight.shift();

    const delay = this.#caller.paceMessage(size);
    if (delay > 0) {
      const error = new SealaneError('ERR_RATE_LIMITED', 'over the rate limit, and slowed to it');
      this.#warn(error);
      await sleep(delay);
    }
    await room.pacer.wait(sender.id);
  }

  #hasTooMuchInFlight(): boolean {
    if (this.#inFlight.length >= MAX_PUBLISHES_IN_FLIGHT) return true;
    return this.#bytesInFlight > this.#context.limits.maxQueuedBytes * BEHIND_SHARE;
  }

  #broadcast({ room, member: sender }: Membership, content: Content): void {
    try {
      this.#context.rooms.submit(room.name, this.#caller, content, { sender, reliable: false });
    } catch (error) {
      if (named(error).code === 'ERR_FORBIDDEN') throw error;
      this.#warn(named(error));
    }
  }

  #warn(error: SealaneError): void {
    if (this.#refusals.note(error)) tellRefusal(this.#channel, error);
  }
}

function bytesOf({ event }: Entry): Uint8Array {
  const data = event.type === 'message' ? event.message.data : '';
  return typeof data === 'string' ? textEncoder.encode(data) : data;
}

function isText(entry: Entry | undefined): boolean {
  return entry?.event.type === 'message' && typeof entry.event.message.data === 'string';
}
