import { splitFrame } from '@sealane/client/envelope';
import { type Channel, SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { Caller } from '../../access/caller.ts';
import type { RoomMessage } from '../../bus/index.ts';
import { BARE_PROTOCOL } from '../../channels/bare-channel.ts';
import { admitMessage, checkMessage } from '../checks.ts';
import type { RoomsContext } from '../context.ts';
import { type Delivery, OVERHEAD } from '../delivery/delivery.ts';
import { BEHIND_SHARE } from '../delivery/pacer.ts';
import { MAX_FREE_COPY } from '../delivery/transit.ts';
import { named } from '../errors.ts';
import { Membership } from '../membership.ts';
import { RefusalLog } from '../refusal-log.ts';
import { sleep } from '../sleep.ts';
import { tellRefusal } from './refusals.ts';

const MAX_PUBLISHES_IN_FLIGHT = 64;

/** A channel whose label names its room, and whose messages pass unchanged. */
export class StockMember {
  readonly #context: RoomsContext;
  readonly #channel: Channel;
  readonly #caller: Caller;
  readonly #refusals: RefusalLog;
  readonly #inFlight: Promise<void>[] = [];
  #bytesInFlight = 0;
  #hasLostMessage = false;
  #isClosing = false;

  constructor(context: RoomsContext, channel: Channel, caller: Caller, log: FastifyBaseLogger) {
    this.#context = context;
    this.#channel = channel;
    this.#caller = caller;
    this.#refusals = new RefusalLog(context.refused, log);
  }

  /** Resolves when the member has left. Never rejects. */
  async serve(): Promise<void> {
    let membership: Membership | undefined;
    try {
      const joined: Membership = new Membership(this.#context, this.#channel.label, this.#caller, {
        onEnd: (reason) => this.#close(reason),
        onMayReceive: () => void this.#deliverAll(joined),
      });
      membership = joined;
      if (joined.receives) void this.#deliverAll(joined);
      await joined.announce();
      await this.#publishAll(joined);
    } catch (error) {
      this.#close(named(error));
    }
    await Promise.all(this.#inFlight);
    this.#isClosing = true;
    membership?.leave();
  }

  async #publishAll(membership: Membership): Promise<void> {
    const { maxRetransmits, maxPacketLifeTime } = this.#channel;
    const isReliable = maxRetransmits === undefined && maxPacketLifeTime === undefined;
    for await (const data of this.#channel) {
      if (this.#hasLostMessage) return;
      const kind = typeof data === 'string' ? 'text' : 'binary';
      const message = { sender: membership.member, kind, data };
      if (isReliable) await this.#publish(membership, message);
      else this.#broadcast(membership, message);
    }
  }

  /** Resolves when the next message may be read. Waiting is how this sender loses nothing. */
  async #publish({ room, member }: Membership, message: RoomMessage): Promise<void> {
    const size = Buffer.byteLength(message.data);
    checkMessage(this.#context, room.name, this.#caller, size);
    const cost = size + OVERHEAD;
    this.#bytesInFlight += cost;
    this.#inFlight.push(
      this.#context.publishing.publish(room.name, message).then(
        (position) => {
          this.#bytesInFlight -= cost;
          room.pacer.noteSent(position, cost);
        },
        (error) => {
          this.#bytesInFlight -= cost;
          this.#hasLostMessage = true;
          this.#close(named(error));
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
    await room.pacer.wait(member.id);
  }

  #hasTooMuchInFlight(): boolean {
    if (this.#inFlight.length >= MAX_PUBLISHES_IN_FLIGHT) return true;
    return this.#bytesInFlight > this.#context.limits.maxQueuedBytes * BEHIND_SHARE;
  }

  #broadcast({ room }: Membership, message: RoomMessage): void {
    try {
      admitMessage(this.#context, room.name, this.#caller, message);
      this.#context.bus.broadcast(room.name, message);
    } catch (error) {
      if (named(error).code === 'ERR_FORBIDDEN') throw error;
      this.#warn(named(error));
    }
  }

  async #deliverAll(membership: Membership): Promise<void> {
    const close = (reason: SealaneError): void => {
      membership.stop(reason);
      this.#close(reason);
    };
    try {
      const feed = membership.openFeed({ onOverflow: close });
      await feed.start;
      for (;;) await this.#deliver(await feed.take());
    } catch (error) {
      close(named(error));
    }
  }

  #deliver(delivery: Delivery): Promise<void> | undefined {
    const { event, size } = delivery;
    if (event.type === 'gap') {
      throw new SealaneError('ERR_MESSAGES_MISSED', 'the gateway missed messages: join again');
    }
    if (event.type !== 'message') return undefined;
    const limit = this.#channel.maxMessageSize;
    // SCTP has no empty message, and only a data channel has a way to stand for one.
    const least = this.#channel.protocol === BARE_PROTOCOL ? 1 : 0;
    if (size >= least && size <= limit) return this.#send(event.message.data, delivery);
    // Closing the member instead would let anyone empty a room of browsers with one message.
    const text = `missed a message of ${size} bytes, since this member takes ${least} to ${limit}`;
    this.#warn(new SealaneError('ERR_MESSAGE_TOO_LARGE', text));
    return undefined;
  }

  /** A channel copies what it is given, so long bytes go in pieces. Text cannot. */
  #send(data: RoomMessage['data'], { size, inTransit }: Delivery): Promise<void> {
    const { transit } = this.#context;
    const isInPieces = typeof data !== 'string' && size > MAX_FREE_COPY;
    const sent = this.#channel.send(isInPieces ? piecesOf(data) : data);
    return sent.finally(
      isInPieces ? transit.hold(this.#caller, inTransit) : transit.holdCopy(this.#caller, size),
    );
  }

  #warn(error: SealaneError): void {
    if (this.#refusals.note(error)) tellRefusal(this.#channel, error);
  }

  #close(reason: SealaneError): void {
    if (this.#isClosing) return;
    this.#isClosing = true;
    const { state, peer } = this.#channel;
    const hasLeft = state === 'closing' || state === 'closed' || peer.state !== 'connected';
    // The end of a caller is counted and logged by whoever ended it.
    if (reason === this.#caller.ended.reason) tellRefusal(this.#channel, reason);
    else if (!hasLeft || this.#hasLostMessage) this.#warn(reason);
    void this.#channel.close();
  }
}

async function* piecesOf(data: Uint8Array): AsyncIterable<Uint8Array> {
  yield* splitFrame(data);
}
