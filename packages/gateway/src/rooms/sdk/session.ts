import {
  type ClientHeader,
  FEATURES,
  type Frame,
  type LaneName,
  type OfType,
} from '@sealane/client/envelope';
import { SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { Caller } from '../../access/caller.ts';
import { admitMessage, checkRoomName, maxMessageSize } from '../checks.ts';
import type { RoomsContext } from '../context.ts';
import { type Delivery, FILE_KIND } from '../delivery/delivery.ts';
import { named } from '../errors.ts';
import { newMember } from '../membership.ts';
import { formatPosition } from '../position.ts';
import { scopeKey } from '../publishing.ts';
import { RefusalLog } from '../refusal-log.ts';
import { sleep } from '../sleep.ts';
import { FileRelay } from './file-relay.ts';
import { contentOf, frameOf } from './frames.ts';
import type { Lane } from './lanes.ts';
import { Outlet } from './outlet.ts';
import { PublishQueue } from './publish-queue.ts';
import { Seat } from './seat.ts';

/** Well within the time that a client waits, and rare enough to cost a fast sender nothing. */
const SIGN_OF_LIFE_INTERVAL = 250;

export interface SessionOptions {
  readonly caller: Caller;
  readonly log: FastifyBaseLogger;
  readonly reliable: Lane;
  /** Filled in as the client opens them. */
  readonly otherLanes: Partial<Record<LaneName, Lane>>;
}

/** The gateway's end of one connection of an SDK client. */
export class Session {
  readonly #context: RoomsContext;
  readonly #caller: Caller;
  readonly #refusals: RefusalLog;
  readonly #outlet: Outlet;
  readonly #publishes: PublishQueue;
  readonly #files: FileRelay;
  readonly #seats = new Map<string, Seat>();
  readonly #handleCallerEnd = (): void => this.close(named(this.#caller.ended.reason));
  /** Counts those too that have been left while the bus was working for them. */
  #unsettledSeats = 0;
  #isRefreshing = false;
  #isClosed = false;

  constructor(context: RoomsContext, { caller, log, reliable, otherLanes }: SessionOptions) {
    this.#context = context;
    this.#caller = caller;
    this.#refusals = new RefusalLog(context.refused, log);
    this.#outlet = new Outlet(reliable, otherLanes, () =>
      this.fail(new SealaneError('ERR_TOO_SLOW', 'the client does not read its answers')),
    );
    this.#files = new FileRelay(context, caller, this.#outlet);
    this.#publishes = new PublishQueue({
      onStored: (id, position) =>
        this.#outlet.answer({ type: 'ok', id, position: formatPosition(position) }),
      onRefused: (id, error) => this.#refuse({ id }, error),
      onStuck: (error) => this.fail(error),
    });

    if (caller.ended.aborted) {
      this.#handleCallerEnd();
      return;
    }
    caller.ended.addEventListener('abort', this.#handleCallerEnd);
    this.#outlet.answer({
      type: 'welcome',
      name: caller.name,
      maxMessageSize: maxMessageSize(context),
      expiresIn: this.#expiresIn(),
      features: FEATURES,
    });
  }

  /** Never throws. */
  handleFrame(frame: Frame<ClientHeader>): void {
    if (this.#isClosed) return;
    try {
      this.#dispatch(frame);
    } catch (thrown) {
      const error = named(thrown);
      if (error.code === 'ERR_PROTOCOL') this.fail(error);
      else this.#refuse(frame.header, error);
    }
    this.handleProgress();
  }

  /** A client's pings wait behind whatever it is sending, so that must bring it signs of life too. */
  handleProgress(): void {
    if (this.#isClosed || performance.now() - this.#outlet.answeredAt < SIGN_OF_LIFE_INTERVAL)
      return;
    this.#outlet.answer({ type: 'ok', id: 0 });
  }

  async drain(reason: SealaneError): Promise<void> {
    await this.#publishes.close();
    this.close(reason);
  }

  fail(error: SealaneError): void {
    if (!this.#isClosed) this.#refusals.note(error);
    this.close(error);
  }

  close({ code, message }: SealaneError): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#caller.ended.removeEventListener('abort', this.#handleCallerEnd);
    void this.#publishes.close();
    this.#files.close();
    for (const room of this.#seats.keys()) this.#leave(room);
    this.#outlet.close({ type: 'end', code, message });
  }

  #dispatch({ header, payload }: Frame<ClientHeader>): void {
    switch (header.type) {
      case 'join':
        this.#join(header);
        break;
      case 'leave':
        this.#leave(header.room);
        break;
      case 'publish':
        this.#publish(header, payload);
        break;
      case 'proceed':
        this.#publishes.proceed();
        break;
      case 'broadcast':
        this.#broadcast(header, payload);
        break;
      case 'file':
        this.#files.relay({ header, payload }, this.#seatIn(header.room));
        break;
      case 'refresh':
        this.#refresh(header).catch((error) => this.#refuse(header, named(error)));
        break;
      case 'ping':
        this.#outlet.takesSmallParts ||= header.features?.includes('small-parts') ?? false;
        this.#outlet.answer({ type: 'ok', id: header.id });
    }
  }

  #join(request: OfType<ClientHeader, 'join'>): void {
    const { room } = request;
    const limit = this.#context.limits.maxChannels;
    checkRoomName(this.#context, room);
    this.#leave(room);
    if (this.#seats.size >= limit) {
      throw new SealaneError('ERR_TOO_MANY_ROOMS', `a client may be in ${limit} rooms: leave one`);
    }
    if (this.#unsettledSeats >= 2 * limit) {
      throw new SealaneError('ERR_RATE_LIMITED', 'too many joins are under way: wait for them');
    }
    this.#chargeRequest();
    const seat = new Seat(
      {
        context: this.#context,
        caller: this.#caller,
        outlet: this.#outlet,
        onBroadcast: (delivery, memberId) => this.#deliverBroadcast(delivery, memberId),
        onTooSlow: (error) => this.#refusals.note(error),
        onRemoved: (reason) => {
          this.#seats.delete(room);
          this.#refuse(request, reason);
        },
      },
      request,
    );
    this.#seats.set(room, seat);
    this.#unsettledSeats++;
    void seat.settled.then(() => this.#unsettledSeats--);
  }

  #leave(room: string): void {
    this.#seats.get(room)?.leave();
    this.#seats.delete(room);
  }

  #publish({ id, room, kind, key }: OfType<ClientHeader, 'publish'>, payload: Uint8Array): void {
    // The bus may have removed the member meanwhile, which is no reason to refuse its messages.
    const sender = this.#seats.get(room)?.member ?? newMember(this.#caller);
    const content = contentOf(kind, payload);
    const scopedKey = scopeKey(this.#caller, key);
    this.#publishes.add({
      id,
      size: payload.length,
      release: this.#context.transit.holdOwn(this.#caller, payload.length),
      admit: () => {
        checkRoomName(this.#context, room);
        admitMessage(this.#context, room, this.#caller, content);
        return () => this.#context.publishing.publish(room, { sender, ...content }, scopedKey);
      },
    });
  }

  #broadcast({ room, kind }: OfType<ClientHeader, 'broadcast'>, payload: Uint8Array): void {
    const message = { sender: this.#seatIn(room).member, ...contentOf(kind, payload) };
    admitMessage(this.#context, room, this.#caller, message);
    this.#context.bus.broadcast(room, message);
  }

  async #refresh({ id, token }: OfType<ClientHeader, 'refresh'>): Promise<void> {
    if (this.#isRefreshing) {
      throw new SealaneError('ERR_RATE_LIMITED', 'a refresh is under way: wait for its answer');
    }
    // It is charged but never refused, since a busy client must not expire.
    const delay = this.#caller.paceMessage(0);
    this.#isRefreshing = true;
    try {
      if (delay > 0) await sleep(delay);
      await this.#caller.refresh(token);
    } finally {
      this.#isRefreshing = false;
    }
    this.#outlet.answer({ type: 'ok', id, expiresIn: this.#expiresIn() });
  }

  #deliverBroadcast(delivery: Delivery, memberId: string): void {
    const { event } = delivery;
    const isFile = event.type === 'message' && event.message.kind === FILE_KIND;
    if (isFile) this.#files.deliver(delivery, memberId);
    else this.#outlet.sendUnreliably(frameOf(delivery));
  }

  #refuse(request: { type?: string; id?: number; room?: string }, error: SealaneError): void {
    const { type, id, room = '' } = request;
    const { code, message } = error;
    // Unreliable messages and the steps of files can arrive after their member has left.
    const isNews = code !== 'ERR_NOT_JOINED' && this.#refusals.note(error);
    if (id === undefined) {
      if (isNews) this.#outlet.answer({ type: 'warning', room, code, message });
    } else if (type === 'join') {
      this.#outlet.answer({ type: 'removed', id, room, code, message });
    } else {
      this.#outlet.answer({ type: 'refused', id, code, message });
    }
  }

  #seatIn(room: string): Seat {
    const seat = this.#seats.get(room);
    if (!seat) throw new SealaneError('ERR_NOT_JOINED', 'join the room first');
    return seat;
  }

  #chargeRequest(): void {
    const refusal = this.#caller.admitMessage(0);
    if (refusal) throw refusal;
  }

  /** A duration, since the client's clock may be wrong. */
  #expiresIn(): number | undefined {
    const { expiresAt } = this.#caller;
    if (expiresAt === undefined) return undefined;
    return Math.min(Number.MAX_SAFE_INTEGER, Math.max(0, Math.floor(expiresAt - Date.now())));
  }
}
