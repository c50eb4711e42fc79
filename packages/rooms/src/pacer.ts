import type { Position } from './bus/bus.ts';
import { formatPosition, parsePosition } from './position.ts';

/** A member is behind once this share of its bound is used. The rest absorbs differences in speed. */
export const BEHIND_SHARE = 1 / 32;
/** A member that has read nothing for this long has stopped reading, and nobody waits for it. */
export const STALL_TIME = 5000;

/** How often a waiting sender looks whether the members that it waits for have stalled. */
const STALL_CHECK_INTERVAL = 500;
/** A node whose member is slow says this often that it is still reading. */
const REPORT_INTERVAL = 1000;

export type Pace = 'keeping-up' | 'behind' | 'stalled';

export interface Paced {
  readonly memberId: string;
  readonly pace: Pace;
  readonly position: Position | undefined;
  /** How much it has read of what senders elsewhere wrote. */
  readonly foreignOffset: number;
  readonly isBlocked: boolean;
  idleTime(): number;
}

/**
 * Holds a stock sender to the pace of the fastest other member: a burst does not overrun everyone,
 * and a slow member holds up nobody who could be receiving.
 *
 * Other nodes report how far their fastest member has read. A sender's node marks a position at
 * every stride of what it sends, and the others are behind until one has passed the last but one.
 * They report twice in a stride, so whoever has read everything has reported as much.
 */
export class Pacer {
  readonly #members: ReadonlyMap<string, Paced>;
  readonly #stride: number;
  readonly #report: (position: string) => void;
  readonly #waitingSenders = new Set<() => void>();
  #sent: { bytes: number; mark?: Position; markBefore?: Position } = { bytes: 0 };
  #reportedOffset = 0;
  #reporter: NodeJS.Timeout | undefined;
  #heard: { readonly furthest: Position; readonly at: number } | undefined;

  constructor(
    members: ReadonlyMap<string, Paced>,
    bound: number,
    report: (position: string) => void,
  ) {
    this.#members = members;
    this.#stride = (bound * BEHIND_SHARE) / 2;
    this.#report = report;
  }

  noteSent(position: Position, weight: number): void {
    this.#sent.bytes += weight;
    if (this.#sent.bytes < this.#stride) return;
    this.#sent = { bytes: 0, mark: position, markBefore: this.#sent.mark };
  }

  /** A member here has moved on. */
  noteRead({ position, foreignOffset, isBlocked }: Paced): void {
    this.wakeSenders();
    if (foreignOffset === 0 || !position) return;
    if (isBlocked) this.#reporter ??= setInterval(() => this.#reportSlow(), REPORT_INTERVAL);
    if (foreignOffset - this.#reportedOffset < this.#stride / 2) return;
    this.#reportedOffset = foreignOffset;
    this.#report(formatPosition(position));
  }

  handleReport(report: string): void {
    const furthest = parsePosition(report);
    if (!furthest) return;
    // A slow node is not heard beside a faster one, but takes over when that falls silent.
    const known = this.#recentlyHeard();
    if (known?.epoch === furthest.epoch && isBefore(furthest, known)) return;
    this.#heard = { furthest, at: performance.now() };
    this.wakeSenders();
  }

  async wait(senderId: string): Promise<void> {
    if (!this.#mustWait(senderId)) return;
    const timer = setInterval(() => this.wakeSenders(), STALL_CHECK_INTERVAL);
    while (this.#mustWait(senderId)) {
      await new Promise<void>((wake) => this.#waitingSenders.add(wake));
    }
    clearInterval(timer);
  }

  wakeSenders(): void {
    if (this.#waitingSenders.size === 0) return;
    for (const wake of this.#waitingSenders) wake();
    this.#waitingSenders.clear();
  }

  close(): void {
    clearInterval(this.#reporter);
    this.#reporter = undefined;
  }

  /** One long message may take a member more than `STALL_TIME`, and it has not stalled for that. */
  #reportSlow(): void {
    let furthest: Position | undefined;
    let isAnyBlocked = false;
    for (const member of this.#members.values()) {
      const { isBlocked, position } = member;
      isAnyBlocked ||= isBlocked;
      if (!isBlocked || !position || member.idleTime() >= REPORT_INTERVAL) continue;
      if (!furthest || isBefore(furthest, position)) furthest = position;
    }
    if (furthest) this.#report(formatPosition(furthest));
    if (!isAnyBlocked) this.close();
  }

  #mustWait(senderId: string): boolean {
    const elsewhere = this.#paceElsewhere();
    if (elsewhere === 'keeping-up') return false;
    let anyBehind = elsewhere === 'behind';
    for (const { memberId, pace } of this.#members.values()) {
      if (memberId === senderId) continue;
      if (pace === 'keeping-up') return false;
      anyBehind ||= pace === 'behind';
    }
    return anyBehind;
  }

  #paceElsewhere(): Pace {
    const furthest = this.#recentlyHeard();
    if (!furthest) return 'stalled';
    const { markBefore } = this.#sent;
    const isBehind = markBefore?.epoch === furthest.epoch && isBefore(furthest, markBefore);
    return isBehind ? 'behind' : 'keeping-up';
  }

  #recentlyHeard(): Position | undefined {
    const heard = this.#heard;
    return heard && performance.now() - heard.at < STALL_TIME ? heard.furthest : undefined;
  }
}

/** Positions come in order, so another epoch is a later one. */
function isBefore(earlier: Position, later: Position): boolean {
  return earlier.epoch !== later.epoch || earlier.sequence < later.sequence;
}
