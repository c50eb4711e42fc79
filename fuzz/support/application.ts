import {
  type MessageOptions,
  type MessageSource,
  type MessageTransport,
  SealaneError,
  type TransportEvent,
} from '@sealane/wire';
import { type Link, SIDES } from './link.ts';
import { MessageOrder } from './message-order.ts';
import { attempt, type Choices } from './script.ts';

export const STREAMS = [1, 0, 2, 3, 9, 65_534];

const SIZES = [5, 1, 600, 1300, 5000, 20_000];
const CONTENT = new Uint8Array(Math.max(...SIZES)).fill(0x61);

/** A message that is given a piece at a time, when the script says. */
export class SlowSource implements MessageSource {
  readonly script: ReturnType<MessageSource['pull']>[] = [];

  pull(limit: number): ReturnType<MessageSource['pull']> {
    const next = this.script.shift() ?? 'wait';
    if (typeof next === 'string' || next.bytes.length <= limit) return next;
    this.script.unshift({ ...next, bytes: next.bytes.subarray(limit) });
    return { ...next, bytes: next.bytes.subarray(0, limit), last: false };
  }
}

/** One side's use of a transport. It reads all, and checks the order of the events. */
export class Application<Transport extends MessageTransport> {
  /** The latest. */
  transport: Transport | undefined;
  readonly slowMessages: { streamId: number; source: SlowSource }[] = [];
  readonly #orders = new WeakMap<Transport, MessageOrder>();
  #unreleased: number | undefined;

  handleEvent(event: TransportEvent | { readonly type: string }, transport: Transport): void {
    const order = this.#orders.get(transport) ?? new MessageOrder();
    this.#orders.set(transport, order);
    order.check(event);
    if (event.type === 'connected') this.use(transport);
    if (!('cost' in event)) return;
    if (this.#unreleased === undefined || transport !== this.transport)
      transport.release(event.cost);
    else this.#unreleased += event.cost;
  }

  use(transport: Transport): void {
    if (transport !== this.transport) this.#unreleased = undefined;
    this.transport = transport;
  }

  toggleReading(): void {
    if (this.#unreleased) this.transport?.release(this.#unreleased);
    this.#unreleased = this.#unreleased === undefined ? 0 : undefined;
  }
}

interface Pair<Transport extends MessageTransport> {
  readonly link: Link;
  readonly applications: readonly Application<Transport>[];
}

/** Makes an action of a command for the transport of one side. */
export function command<Transport extends MessageTransport>(
  give: (
    transport: Transport,
    choices: Choices,
    now: number,
    application: Application<Transport>,
  ) => void,
): (pair: Pair<Transport>, choices: Choices) => void {
  return ({ link, applications }, choices) => {
    const application = applications[choices.pick(SIDES)];
    const { transport } = application;
    if (transport) attempt(() => give(transport, choices, link.now, application));
    link.poll();
  };
}

function messageOptions(choices: Choices): MessageOptions {
  return {
    streamId: choices.pick(STREAMS),
    ppid: 53,
    unordered: choices.flag(),
    ...choices.pick([
      {},
      { maxRetransmissions: 0 },
      { lifetime: 100 },
      { priority: 1 },
      { context: 1 },
    ]),
  };
}

export const APPLICATION_ACTIONS = {
  send: command((transport, choices, now) => {
    const [bytes, options] = [CONTENT.subarray(0, choices.pick(SIZES)), messageOptions(choices)];
    for (let left = choices.pick([1, 2, 6]); left > 0; left--) transport.send(options, bytes, now);
  }),
  beginSlowMessage: command((transport, choices, now, { slowMessages }) => {
    const source = new SlowSource();
    source.script.push({ bytes: CONTENT.subarray(0, choices.pick(SIZES)), last: false });
    const options = messageOptions(choices);
    transport.send(options, source, now);
    slowMessages.push({ streamId: options.streamId, source });
  }),
  continueSlowMessage: command((transport, choices, _now, { slowMessages }) => {
    const [message, how] = [choices.pick(slowMessages), choices.pick(['last', 'more', 'abandon'])];
    if (!message) return;
    const bytes = CONTENT.subarray(0, choices.pick(SIZES));
    message.source.script.push(how === 'abandon' ? how : { bytes, last: how === 'last' });
    transport.resume(message.streamId);
  }),
  toggleReading: command((_transport, _choices, _now, application) => application.toggleReading()),
  resetStream: command((transport, choices, now) =>
    transport.resetStream(choices.pick(STREAMS), now),
  ),
  close: command((transport, choices, now) => {
    if (choices.below(4) < 3) transport.shutdown(now);
    else transport.abort(new SealaneError('ERR_ABORTED', 'the application gave up'), now);
  }),
};
