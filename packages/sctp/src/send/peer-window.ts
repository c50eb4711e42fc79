import { MIN_WINDOW_COST, windowCost } from '../receive/window.ts';
import { Timer } from '../timer.ts';
import type { Outstanding } from './outstanding.ts';
import type { TimeoutCause } from './recovery.ts';
import type { SentChunk } from './sent-chunk.ts';

/** What the peer has room for, and zero window probing (RFC 9260 §6.1 A, §6.2.1). */
export class PeerWindow {
  readonly #outstanding: Outstanding;
  readonly #probeTimer = new Timer();
  #advertised: number;
  /** 'refused': a SACK shows that the peer is alive, and has no room for the probe. */
  #probe: 'none' | 'due' | 'sent' | 'refused' = 'none';

  constructor(advertised: number, outstanding: Outstanding) {
    this.#advertised = advertised;
    this.#outstanding = outstanding;
  }

  get free(): number {
    return Math.max(this.#advertised - this.#outstanding.costInFlight, 0);
  }

  /** When the first probe is due. Later ones are retransmissions. */
  get deadline(): number {
    return this.#probeTimer.deadline;
  }

  get probeRefused(): boolean {
    return this.#probe === 'refused';
  }

  /** How many bytes the next new chunk may hold, up to `fullSize`. */
  allowance(fullSize: number): number {
    if (this.free >= fullSize) return fullSize;
    // Against the silly window syndrome: with a SACK to come, wait for room for a full chunk.
    if (this.#outstanding.length > 0) return 0;
    if (this.free >= MIN_WINDOW_COST) return this.free;
    return this.#probe === 'due' ? fullSize : 0;
  }

  /** There is data, and no allowance. */
  noteBlocked(now: number, timeout: number): void {
    if (this.#outstanding.length > 0 || this.#probeTimer.running) return;
    this.#probeTimer.start(now, timeout);
  }

  noteSent(chunk: SentChunk): void {
    this.#probeTimer.stop();
    if (chunk === this.#outstanding.at(0)) this.#probe = this.#fits(chunk) ? 'none' : 'sent';
  }

  handleTimeout(now: number): void {
    if (this.#probeTimer.expire(now)) this.#probe = 'due';
  }

  /** Why T3-rtx has run out. A refusal explains one timeout, and no more. */
  explainTimeout(): TimeoutCause {
    if (!this.#probing()) return 'loss';
    const cause = this.probeRefused ? 'refused-probe' : 'lost-probe';
    this.#probe = 'sent';
    return cause;
  }

  /** Takes in a SACK. Returns a probe that should go again, now that there is room for it. */
  update(advertised: number, advanced: boolean): SentChunk | undefined {
    this.#advertised = advertised;
    const oldest = this.#outstanding.at(0);
    if (advanced) this.#probe = 'none';
    if (!this.#probing() || oldest?.state !== 'in-flight') return undefined;
    this.#probe = this.#fits(oldest) ? 'none' : 'refused';
    return this.#probe === 'none' ? oldest : undefined;
  }

  /** Whether the oldest outstanding chunk was sent into a closed window. */
  #probing(): boolean {
    return this.#probe === 'sent' || this.#probe === 'refused';
  }

  #fits(chunk: SentChunk): boolean {
    return windowCost(chunk.length) <= this.#advertised;
  }
}
