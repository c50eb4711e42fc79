import { type DataEvent, SealaneError, type TransportEvent } from '@sealane/wire';
import { writeOpen } from '../src/dcep.ts';
import {
  type ChannelEvent,
  ChannelMultiplexer,
  type ChannelOptions,
  type MultiplexerOptions,
} from '../src/index.ts';
import { resolveProperties } from '../src/properties.ts';

export const openMessage = (options: ChannelOptions) => writeOpen(resolveProperties(options));

/** A multiplexer on a transport whose other end is the test. */
export class Scripted {
  streamCount = 65_535;
  shuttingDown = false;
  /** The cost of the data that has arrived and has not been released. */
  heldCost = 0;
  readonly sent: any[] = [];
  readonly resets: number[] = [];
  readonly multiplexer: ChannelMultiplexer;
  readonly #resetting = new Set<number>();
  #messageId = 0;

  constructor({
    connected = true,
    ...options
  }: Partial<MultiplexerOptions> & { connected?: boolean } = {}) {
    this.multiplexer = new ChannelMultiplexer(this as any, {
      parity: 'even',
      firstStreamId: 0,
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

  resetStream(streamId: number) {
    if (this.shuttingDown) throw new SealaneError('ERR_TEST', 'shutting down');
    this.#resetting.add(streamId);
    this.resets.push(streamId);
  }

  release(cost: number) {
    this.heldCost -= cost;
  }

  open(options: ChannelOptions = { label: 'ours' }) {
    return this.multiplexer.open(options, 0);
  }

  emit(event: TransportEvent) {
    this.multiplexer.handleEvent(event, 0);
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

  /** Reads the events, as an application would. */
  events() {
    const events: ChannelEvent[] = [];
    for (let event = this.multiplexer.pollEvent(); event; event = this.multiplexer.pollEvent()) {
      if (event.type === 'data') this.release(event.cost);
      events.push(event);
    }
    return events;
  }

  /** Each event as its type, its channel's label, and its text or error code. */
  story() {
    return this.events().map((event) => {
      const detail =
        event.type === 'data' ? Buffer.from(event.bytes).toString() : (event as any).error?.code;
      return [event.type, event.channel.label, detail].filter(Boolean).join(' ');
    });
  }
}
