import {
  type ClientHeader,
  decodeGatewayFrame,
  encodeFrame,
  type Frame,
  MAX_PIECES_IN_FLIGHT,
  type OfType,
  PIECE_SIZE,
} from '@sealane/client/envelope';
import { SealaneError } from '@sealane/runtime';
import type { Caller } from '../../access/caller.ts';
import type { RoomsContext } from '../context.ts';
import { type Delivery, FILE_KIND } from '../delivery/delivery.ts';
import { Mailbox } from '../delivery/mailbox.ts';
import { left, notAllowedTo, protocolError } from '../errors.ts';
import type { Outlet } from './outlet.ts';
import type { Seat } from './seat.ts';

/** Receivers ask for far less. What is dropped beyond it, they ask for again. */
const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
/** In milliseconds: as for messages, a second's worth may come at once. */
const BURST = 1000;

const addresseeLists = new WeakMap<Delivery, readonly string[] | 'all'>();

/**
 * Passes the steps of file transfers between SDK members, which pace and repair them end to end.
 * They are not stored, and have a rate and a queue of their own, so they cost messages nothing.
 */
export class FileRelay {
  readonly #context: RoomsContext;
  readonly #caller: Caller;
  readonly #outlet: Outlet;
  readonly #mailbox: Mailbox;
  /** When all that has been relayed is paid for. */
  #paidUpAt = 0;
  #delayedAnswers = 0;

  constructor(context: RoomsContext, caller: Caller, outlet: Outlet) {
    this.#context = context;
    this.#caller = caller;
    this.#outlet = outlet;
    const limit = Math.min(MAX_QUEUED_BYTES, context.limits.maxQueuedBytes);
    this.#mailbox = new Mailbox(limit, context.budget, ({ code }) => context.refused(code));
    // It ends when the mailbox closes.
    this.#deliverAll().catch(() => {});
  }

  /** A step with an id is slowed by a late answer. One without is refused when over the rate. */
  relay({ header, payload }: Frame<OfType<ClientHeader, 'file'>>, seat: Seat): void {
    const { member: sender, party } = seat;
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
    this.#context.bus.broadcast(room, { sender, kind: FILE_KIND, data });
    if (id !== undefined) this.#answerAfter(delay, id);
  }

  deliver(delivery: Delivery, memberId: string): void {
    const to = addresseesOf(delivery);
    if (to === 'all' || to.includes(memberId)) this.#mailbox.put(delivery);
  }

  close(): void {
    this.#mailbox.close(left());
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

  async #deliverAll(): Promise<never> {
    for (;;) await this.#outlet.send(fileFrameOf(await this.#mailbox.take()), 'files');
  }
}

/** The sender's node made the frame, and the bus carried it as a message's data. */
function fileFrameOf({ event }: Delivery): Uint8Array {
  return (event as OfType<typeof event, 'message'>).message.data as Uint8Array;
}

function addresseesOf(delivery: Delivery): readonly string[] | 'all' {
  let addressees = addresseeLists.get(delivery);
  if (!addressees) {
    const header = decodeGatewayFrame(fileFrameOf(delivery))?.header;
    addressees = header?.type === 'file' ? (header.to ?? 'all') : [];
    addresseeLists.set(delivery, addressees);
  }
  return addressees;
}
