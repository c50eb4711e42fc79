import {
  type ClientHeader,
  FEATURES,
  type Frame,
  type LaneName,
  type OfType,
} from '@sealane/envelope';
import { type Caller, formatPosition, named, type Rooms, sleep } from '@sealane/rooms';
import { SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { RoomsContext } from '../adapters.ts';
import type { Lane } from '../lane.ts';
import { RefusalLog } from '../refusal-log.ts';
import { FileRelay } from './file-relay.ts';
import { contentOf } from './frames.ts';
import { Outlet } from './outlet.ts';
import { PublishQueue } from './publish-queue.ts';
import { type JoinRequest, type MemberHost, SdkMember } from './sdk-member.ts';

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
export class Session implements MemberHost {
  readonly rooms: Rooms;
  readonly caller: Caller;
  readonly outlet: Outlet;
  readonly files: FileRelay;
  readonly #context: RoomsContext;
  readonly #refusals: RefusalLog;
  readonly #publishes: PublishQueue;
  readonly #members = new Map<string, SdkMember>();
  readonly #handleCallerEnd = (): void => this.close(named(this.caller.ended.reason));
  /** Counts those too that have been left while the bus was working for them. */
  #unsettledJoins = 0;
  #isRefreshing = false;
  #isClosed = false;

  constructor(context: RoomsContext, { caller, log, reliable, otherLanes }: SessionOptions) {
    this.rooms = context.rooms;
    this.#context = context;
    this.caller = caller;
    this.#refusals = new RefusalLog(context.refused, log);
    this.outlet = new Outlet(reliable, otherLanes, () =>
      this.fail(new SealaneError('ERR_TOO_SLOW', 'the client does not read its answers')),
    );
    this.files = new FileRelay(context, caller, this.outlet);
    this.#publishes = new PublishQueue({
      onStored: ({ id, room }, position) => {
        // The echo goes ahead of the answer, and in the same packet.
        this.#members.get(room)?.membership.flush();
        this.outlet.answer({ type: 'ok', id, position: formatPosition(position) });
      },
      onRefused: (id, error) => this.#refuse({ id }, error),
      onStuck: (error) => this.fail(error),
    });

    if (caller.ended.aborted) {
      this.#handleCallerEnd();
      return;
    }
    caller.ended.addEventListener('abort', this.#handleCallerEnd);
    this.outlet.answer({
      type: 'welcome',
      name: caller.name,
      maxMessageSize: this.rooms.maxMessageSize,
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
    const isDue = performance.now() - this.outlet.answeredAt >= SIGN_OF_LIFE_INTERVAL;
    if (isDue && !this.#isClosed) this.outlet.answer({ type: 'ok', id: 0 });
  }

  onOverflow(error: SealaneError): void {
    this.#refusals.note(error);
  }

  onRemoved(request: JoinRequest, reason: SealaneError): void {
    this.#members.delete(request.room);
    this.#refuse(request, reason);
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
    this.caller.ended.removeEventListener('abort', this.#handleCallerEnd);
    void this.#publishes.close();
    this.files.close();
    for (const room of this.#members.keys()) this.#leave(room);
    this.outlet.close({ type: 'end', code, message });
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
        this.files.relay({ header, payload }, this.#memberOf(header.room));
        break;
      case 'refresh':
        this.#refresh(header).catch((error) => this.#refuse(header, named(error)));
        break;
      case 'ping':
        if (header.features) this.outlet.setFeatures(header.features);
        this.outlet.answer({ type: 'ok', id: header.id });
    }
  }

  #join(request: JoinRequest): void {
    const { room } = request;
    const limit = this.#context.limits.maxChannels;
    this.#leave(room);
    if (this.#members.size >= limit) {
      throw new SealaneError('ERR_TOO_MANY_ROOMS', `a client may be in ${limit} rooms: leave one`);
    }
    if (this.#unsettledJoins >= 2 * limit) {
      throw new SealaneError('ERR_RATE_LIMITED', 'too many joins are under way: wait for them');
    }
    const refusal = this.caller.admitMessage(0);
    if (refusal) throw refusal;
    const member = new SdkMember(this, request);
    this.#members.set(room, member);
    this.#unsettledJoins++;
    void member.membership.joined.then(() => this.#unsettledJoins--);
  }

  #leave(room: string): void {
    this.#members.get(room)?.membership.leave();
    this.#members.delete(room);
  }

  #publish({ id, room, kind, key }: OfType<ClientHeader, 'publish'>, payload: Uint8Array): void {
    // The bus may have removed the member meanwhile, which is no reason to refuse its messages.
    const sender = this.#members.get(room)?.membership.member;
    const content = contentOf(kind, payload);
    this.#publishes.add({
      id,
      room,
      size: payload.length,
      release: this.rooms.transit.holdOwn(this.caller, payload.length),
      submit: (mayRetry) =>
        this.rooms.submit(room, this.caller, content, { sender, key, mayRetry }),
    });
  }

  #broadcast({ room, kind }: OfType<ClientHeader, 'broadcast'>, payload: Uint8Array): void {
    const sender = this.#memberOf(room).membership.member;
    this.rooms.submit(room, this.caller, contentOf(kind, payload), { sender, reliable: false });
  }

  async #refresh({ id, token }: OfType<ClientHeader, 'refresh'>): Promise<void> {
    if (this.#isRefreshing) {
      throw new SealaneError('ERR_RATE_LIMITED', 'a refresh is under way: wait for its answer');
    }
    // It is charged but never refused, since a busy client must not expire.
    const delay = this.caller.paceMessage(0);
    this.#isRefreshing = true;
    try {
      if (delay > 0) await sleep(delay);
      await this.caller.refresh(token);
    } finally {
      this.#isRefreshing = false;
    }
    this.outlet.answer({ type: 'ok', id, expiresIn: this.#expiresIn() });
  }

  #refuse(request: { type?: string; id?: number; room?: string }, error: SealaneError): void {
    const { type, id, room = '' } = request;
    const { code, message } = error;
    // Unreliable messages and the steps of files can arrive after their member has left.
    const isNews = code !== 'ERR_NOT_JOINED' && this.#refusals.note(error);
    if (id === undefined) {
      if (isNews) this.outlet.answer({ type: 'warning', room, code, message });
    } else if (type === 'join') {
      this.outlet.answer({ type: 'removed', id, room, code, message });
    } else {
      this.outlet.answer({ type: 'refused', id, code, message });
    }
  }

  #memberOf(room: string): SdkMember {
    const member = this.#members.get(room);
    if (!member) throw new SealaneError('ERR_NOT_JOINED', 'join the room first');
    return member;
  }

  /** A duration, since the client's clock may be wrong. */
  #expiresIn(): number | undefined {
    const { expiresAt } = this.caller;
    if (expiresAt === undefined) return undefined;
    return Math.min(Number.MAX_SAFE_INTEGER, Math.max(0, Math.floor(expiresAt - Date.now())));
  }
}
