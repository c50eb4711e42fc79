import {
  type ClientHeader,
  decodeGatewayFrame,
  encodeFrame,
  FEATURES,
  type Frame,
  type GatewayHeader,
  type LaneName,
  type OfType,
  Reassembler,
  splitFrame,
} from '@sealane/envelope';
import { disconnected, errorFrom, type SealaneError, unreachable } from '../errors.ts';
import type { Timer } from '../support.ts';
import type { Link, LinkListener } from './link.ts';

export type Answer = OfType<GatewayHeader, 'ok' | 'refused'>;
export type Welcome = OfType<GatewayHeader, 'welcome'>;
export type RoomFrame = Frame<Extract<GatewayHeader, { room: string }>>;

type WithoutId<Header> = Header extends unknown ? Omit<Header, 'id'> : never;
export type Request = WithoutId<OfType<ClientHeader, 'publish' | 'file' | 'refresh' | 'ping'>>;

export interface ConnectionListener {
  onWelcome(welcome: Welcome): void;
  onRoomFrame(frame: RoomFrame): void;
  onRoundTrip(time: number): void;
  /** Called once, and not after `close`. */
  onClose(error: SealaneError): void;
}

export interface Timing {
  readonly connectTimeout: number;
  readonly pingInterval: number;
}

const MAX_UNANSWERED_PINGS = 3;

/** One link from its opening to its end: frames, answers and signs of life. */
export class Connection {
  readonly link: Link;
  /** The largest payload that the gateway takes. */
  maxMessageSize = 0;
  readonly #listener: ConnectionListener;
  readonly #pingInterval: number;
  readonly #reassemblers: Partial<Record<LaneName, Reassembler>> = {};
  readonly #awaited = new Map<number, (answer: Answer) => void>();
  #lastId = 0;
  #timer: Timer;
  /** Counted and not timed, so that a tab whose timers were held back does not give up. */
  #unansweredPings = 0;
  #takesSmallParts = false;
  #hasLostFrame = false;
  #isClosed = false;

  constructor(
    open: (listener: LinkListener) => Link,
    timing: Timing,
    listener: ConnectionListener,
  ) {
    this.#listener = listener;
    this.#pingInterval = timing.pingInterval;
    this.link = open({
      onPart: (lane, part) => this.#handlePart(lane, part),
      onClose: (error) => this.#fail(error),
    });
    this.#timer = setTimeout(() => this.#fail(unreachable()), timing.connectTimeout);
  }

  nextId(): number {
    return ++this.#lastId;
  }

  send(header: ClientHeader, payload?: Uint8Array, lane: LaneName = 'reliable'): void {
    if (this.#isClosed || this.#hasLostFrame) return;
    // The parts of a frame must stay together, and an unreliable channel would not keep them so.
    const isOrdered = lane !== 'unreliable' || !this.link.peerConnection;
    const small = this.#takesSmallParts && isOrdered;
    try {
      for (const part of splitFrame(encodeFrame(header, payload), small))
        this.link.send(lane, part);
    } catch {
      // A link that is closing may still bring the reason, but nothing may follow a lost frame.
      this.#hasLostFrame = true;
    }
  }

  /** `onAnswer` is never called if the connection ends first. */
  request(
    request: Request,
    onAnswer: (answer: Answer) => void,
    payload?: Uint8Array,
    lane?: LaneName,
  ): void {
    const id = this.nextId();
    this.#awaited.set(id, onAnswer);
    this.send({ ...request, id }, payload, lane);
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.link.close();
  }

  #handlePart(lane: LaneName, part: Uint8Array): void {
    if (this.#isClosed) return;
    this.#unansweredPings = 0;
    this.#reassemblers[lane] ??= new Reassembler();
    const bytes = this.#reassemblers[lane].add(part);
    // A newer gateway may send frames that this client does not know.
    const frame = bytes && decodeGatewayFrame(bytes);
    if (!frame) return;
    const { header, payload } = frame;
    if ('room' in header) {
      this.#listener.onRoomFrame({ header, payload });
    } else if (header.type === 'end') {
      this.#fail(errorFrom(header));
    } else if (header.type === 'welcome') {
      this.maxMessageSize = header.maxMessageSize;
      this.#takesSmallParts = header.features?.includes('small-parts') ?? false;
      this.#ping(FEATURES);
      this.#listener.onWelcome(header);
    } else {
      const onAnswer = this.#awaited.get(header.id);
      this.#awaited.delete(header.id);
      onAnswer?.(header);
    }
  }

  #ping(features?: readonly string[]): void {
    if (this.#hasLostFrame || this.#unansweredPings++ >= MAX_UNANSWERED_PINGS) {
      this.#fail(disconnected('the gateway stopped answering'));
      return;
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#ping(), this.#pingInterval);
    const sentAt = performance.now();
    this.request({ type: 'ping', features }, () =>
      this.#listener.onRoundTrip(performance.now() - sentAt),
    );
  }

  #fail(error: SealaneError): void {
    if (this.#isClosed) return;
    this.close();
    this.#listener.onClose(error);
  }
}
