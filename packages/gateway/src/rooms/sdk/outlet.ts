import {
  encodeFrame,
  type GatewayHeader,
  type LaneName,
  PART_SIZE,
} from '@sealane/client/envelope';
import type { Lane } from './lanes.ts';

/** A client that lets this many answers wait is asking without reading. */
const MAX_WAITING_ANSWERS = 4096;
/** An unreliable message is dropped rather than wait behind more than this. */
const MAX_UNRELIABLE_BACKLOG = 256 * 1024;

/** Everything that goes to one SDK client. A lane that it has not opened is the reliable one. */
export class Outlet {
  takesSmallParts = false;
  answeredAt = 0;
  readonly #reliable: Lane;
  readonly #others: Partial<Record<LaneName, Lane>>;
  readonly #onFlood: () => void;
  #waitingAnswers = 0;

  constructor(reliable: Lane, others: Partial<Record<LaneName, Lane>>, onFlood: () => void) {
    this.#reliable = reliable;
    this.#others = others;
    this.#onFlood = onFlood;
  }

  /** For a sender that waits, which is what bounds the lane. */
  send(frame: Uint8Array, lane: LaneName = 'reliable'): Promise<void> {
    return this.#lane(lane).send(frame, this.takesSmallParts);
  }

  /** For a sender that does not wait. */
  answer(header: GatewayHeader): void {
    this.answeredAt = performance.now();
    if (++this.#waitingAnswers > MAX_WAITING_ANSWERS) this.#onFlood();
    else void this.send(encodeFrame(header)).then(() => this.#waitingAnswers--);
  }

  sendUnreliably(frame: Uint8Array): void {
    const lane = this.#lane('unreliable');
    const fits = frame.length < PART_SIZE && lane.bufferedAmount < MAX_UNRELIABLE_BACKLOG;
    if (fits) void lane.send(frame, this.takesSmallParts && lane === this.#reliable);
  }

  close(farewell: GatewayHeader): void {
    void this.send(encodeFrame(farewell));
    this.#reliable.close();
    for (const lane of Object.values(this.#others)) lane.close();
  }

  #lane(name: LaneName): Lane {
    return this.#others[name] ?? this.#reliable;
  }
}
