import { encodeFrame, type GatewayHeader, type LaneName, PART_SIZE } from '@sealane/envelope';
import type { Entry } from '@sealane/rooms';
import type { Lane } from '../lane.ts';
import { encoders, type Parts, partsOf } from './frames.ts';

/** A client that lets this many messages wait is asking without reading. */
const MAX_WAITING_MESSAGES = 4096;
/** An unreliable message is dropped rather than wait behind more than this. */
const MAX_UNRELIABLE_BACKLOG = 256 * 1024;

/** Writes to one SDK client, in the forms that it has said it takes. */
export class Outlet {
  readonly reliable: Lane;
  answeredAt = 0;
  readonly #others: Partial<Record<LaneName, Lane>>;
  readonly #onFlood: () => void;
  #takesSmallParts = false;
  #takesChanges = false;

  constructor(reliable: Lane, others: Partial<Record<LaneName, Lane>>, onFlood: () => void) {
    this.reliable = reliable;
    this.#others = others;
    this.#onFlood = onFlood;
  }

  /** A lane that the client has not opened is the reliable one. */
  lane(name: LaneName): Lane {
    return this.#others[name] ?? this.reliable;
  }

  setFeatures(features: readonly string[]): void {
    this.#takesSmallParts = features.includes('small-parts');
    this.#takesChanges = features.includes('changes');
  }

  /** For a sender that has seen that the lane has room. */
  write(entry: Entry, lane = this.reliable): void {
    lane.write(this.#partsFor(entry), entry);
  }

  writeUnreliably(entry: Entry): void {
    const lane = this.lane('unreliable');
    if (entry.size >= PART_SIZE || lane.backlog >= MAX_UNRELIABLE_BACKLOG) return;
    const frame = entry.encode(encoders.frame);
    // An unreliable channel would not keep the parts of a frame together.
    if (lane === this.reliable) lane.write(this.#partsFor(entry), entry, true);
    else if (frame.length < PART_SIZE) lane.write(frame, entry);
  }

  /** Goes out whether or not the lane has room. */
  answer(header: GatewayHeader): void {
    this.answeredAt = performance.now();
    if (this.reliable.waitingMessages >= MAX_WAITING_MESSAGES) this.#onFlood();
    else this.#writeFrame(header);
  }

  close(farewell: GatewayHeader): void {
    this.#writeFrame(farewell);
    this.reliable.close();
    for (const lane of Object.values(this.#others)) lane.close();
  }

  #partsFor(entry: Entry): Parts {
    const isList = entry.event.type === 'presence';
    if (isList && !this.#takesChanges) return entry.encode(encoders.singleChanges);
    return entry.encode(this.#takesSmallParts ? encoders.smallParts : encoders.wholeParts);
  }

  #writeFrame(header: GatewayHeader): void {
    this.reliable.write(partsOf(encodeFrame(header), this.#takesSmallParts));
  }
}
