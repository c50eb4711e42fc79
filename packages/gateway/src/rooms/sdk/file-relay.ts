import {
  type ClientHeader,
  decodeGatewayFrame,
  encodeFrame,
  type Frame,
  MAX_PIECES_IN_FLIGHT,
  type OfType,
  PIECE_SIZE,
} from '@sealane/envelope';
import {
  Backlog,
  type Caller,
  COST,
  type Entry,
  FILE_KIND,
  type Holder,
  notAllowedTo,
  tooSlow,
  weightOf,
} from '@sealane/rooms';
import { SealaneError } from '@sealane/runtime';
import type { RoomsContext } from '../adapters.ts';
import { protocolError } from './errors.ts';
import { encoders } from './frames.ts';
import type { Outlet } from './outlet.ts';
import type { SdkMember } from './sdk-member.ts';

/** Receivers ask for far less. What is dropped beyond it, they ask for again. */
const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
/** In milliseconds: as for messages, a second's worth may come at once. */
const BURST = 1000;

/**
 * Passes the steps of file transfers between SDK members, which pace and repair them end to end.
 * They are not stored, and have a rate and a queue of their own, so they cost messages nothing.
 */
export class FileRelay implements Holder {
  readonly #context: RoomsContext;
  readonly #caller: Caller;
  readonly #outlet: Outlet;
  readonly #limit: number;
  readonly #backlog: Backlog;
  /** When all that has been relayed is paid for. */
  #paidUpAt = 0;
  #delayedAnswers = 0;

  constructor(context: RoomsContext, caller: Caller, outlet: Outlet) {
    this.#context = context;
    this.#caller = caller;
    this.#outlet = outlet;
    this.#limit = Math.min(MAX_QUEUED_BYTES, context.limits.maxQueuedBytes);
    this.#backlog = new Backlog(context.rooms.budget, this.#limit);
  }

  get bytes(): number {
    return this.#backlog.bytes;
  }

  /** A step with an id is slowed by a late answer. One without is refused when over the rate. */
  relay({ header, payload }: Frame<OfType<ClientHeader, 'file'>>, from: SdkMember): void {
    const { party } = from;
    const sender = from.membership.member;
    const { id, room, to, step } = header;
    if (payload.length > (step.type === 'piece' ? PIECE_SIZE : 0)) {
      throw protocolError('sent too large a piece');
    }
    // A sender hears from its receivers, so it needs both rights.
    const isReceiving = step.type === 'want' || step.type === 'decline';
    if (isReceiving && to?.length !== 1) throw protocolError('answered more than one sender');
    if (!this.#caller.maySubscribe(room) || !(isReceiving || this.#caller.mayPublish(room))) {
      throw notAllowedTo('send files to');
    }
    const data = encodeFrame({ type: 'file', room, sender, party, to, step }, payload);
    const delay = this.#charge(data.length, id !== undefined);
    this.#context.rooms.bus.broadcast(room, { sender, kind: FILE_KIND, data });
    if (id !== undefined) this.#answerAfter(delay, id);
  }

  deliver(entry: Entry, memberId: string): void {
    const to = entry.encode(addresseesOf);
    if (to !== 'all' && !to.includes(memberId)) return;
    if (this.bytes + weightOf(entry, this.#limit) > this.#limit) {
      this.overflow(tooSlow('maxQueuedBytes'));
      return;
    }
    this.#backlog.push(entry);
    this.#writeAll();
  }

  overflow({ code }: SealaneError): void {
    this.#context.refused(code);
    this.close();
  }

  /** Drops what waits. */
  close(): void {
    this.#backlog.clear();
    this.#context.rooms.budget.holders.delete(this);
  }

  #charge(size: number, canWait: boolean): number {
    const { messagesPerSecond, bytesPerSecond } = this.#context.limits;
    const timeFor = (bytes: number): number =>
      1000 * Math.max(1 / messagesPerSecond, bytes / bytesPerSecond);
    const now = performance.now();
    const debt = Math.max(0, this.#paidUpAt - now);
    const isOver = canWait
      ? this.#delayedAnswers >= MAX_PIECES_IN_FLIGHT
      : debt > 2 * BURST + MAX_PIECES_IN_FLIGHT * timeFor(PIECE_SIZE);
    if (isOver) throw new SealaneError('ERR_RATE_LIMITED', 'too much file traffic: send less');
    this.#paidUpAt = now + debt + timeFor(size);
    return this.#paidUpAt - now - BURST;
  }

  #answerAfter(delay: number, id: number): void {
    if (delay <= 0) {
      this.#outlet.answer({ type: 'ok', id });
      return;
    }
    this.#delayedAnswers++;
    setTimeout(() => {
      this.#delayedAnswers--;
      this.#outlet.answer({ type: 'ok', id });
    }, delay).unref();
  }

  #writeAll(): void {
    const { holders } = this.#context.rooms.budget;
    const lane = this.#outlet.lane('files');
    while (this.bytes > 0 && lane.hasRoom(this.#wake)) {
      this.#outlet.write(this.#backlog.shift() as Entry, lane);
    }
    if (this.bytes > 0) holders.add(this);
    else holders.delete(this);
  }

  readonly #wake = (): void =>
    this.#context.rooms.scheduler.schedule('', () => {
      const before = this.bytes;
      this.#writeAll();
      return COST.write + (before - this.bytes) * COST.byte;
    });
}

function addresseesOf(entry: Entry): readonly string[] | 'all' {
  const header = decodeGatewayFrame(entry.encode(encoders.frame))?.header;
  return header?.type === 'file' ? (header.to ?? 'all') : [];
}
