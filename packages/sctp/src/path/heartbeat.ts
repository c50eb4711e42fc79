import type { CryptoProvider } from '@sealane/crypto';
import { equalBytes, NEVER } from '@sealane/wire';
import { encodeHeartbeat, NONCE_LENGTH } from '../packet/heartbeat.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { RoundTripEstimator } from './round-trip.ts';

type State =
  | { readonly name: 'quiet'; readonly period: number; since: number }
  | { readonly name: 'due' }
  | {
      readonly name: 'sent';
      readonly nonce: Uint8Array;
      readonly at: number;
      readonly wait: number;
    }
  | { readonly name: 'stopped' };

/** Probes a path that carries no data (RFC 9260 §8.3). */
export class Heartbeat {
  readonly #crypto: CryptoProvider;
  readonly #interval: number;
  readonly #roundTrip: RoundTripEstimator;
  #state: State;

  constructor(
    crypto: CryptoProvider,
    interval: number,
    roundTrip: RoundTripEstimator,
    now: number,
  ) {
    this.#crypto = crypto;
    this.#interval = interval;
    this.#roundTrip = roundTrip;
    this.#state = this.#quiet(now);
  }

  get deadline(): number {
    const state = this.#state;
    if (state.name === 'quiet') return state.since + state.period;
    return state.name === 'sent' ? state.at + state.wait : NEVER;
  }

  /** Data is on its way, and its own timer watches the path. */
  postpone(now: number): void {
    if (this.#state.name === 'quiet') this.#state.since = now;
    else if (this.#state.name !== 'stopped') this.#state = this.#quiet(now);
  }

  /** Probes now: to measure the round trip, or to see whether the path is back. */
  probe(): void {
    if (this.#state.name === 'quiet') this.#state = { name: 'due' };
  }

  /** Probes now, even if it had stopped. */
  insist(): void {
    if (this.#state.name !== 'sent') this.#state = { name: 'due' };
  }

  /** The first probe of a new path. */
  schedule(now: number, delay: number): void {
    this.#state = delay > 0 ? { name: 'quiet', period: delay, since: now } : { name: 'due' };
  }

  stop(): void {
    this.#state = { name: 'stopped' };
  }

  /** Returns whether a probe went unanswered. The next follows at once, as in RFC 7829 §3.2. */
  handleTimeout(now: number): boolean {
    if (this.deadline > now) return false;
    const unanswered = this.#state.name === 'sent';
    this.#state = { name: 'due' };
    return unanswered;
  }

  awaits(info: Uint8Array): boolean {
    return this.#state.name === 'sent' && equalBytes(info, this.#state.nonce);
  }

  /** Returns whether it answers our probe. */
  handleAck(info: Uint8Array, now: number): boolean {
    if (this.#state.name !== 'sent' || !this.awaits(info)) return false;
    this.#roundTrip.measure(now - this.#state.at);
    this.#state = this.#quiet(now);
    return true;
  }

  write(packet: PacketWriter, now: number): void {
    if (this.#state.name !== 'due') return;
    const nonce = this.#crypto.randomBytes(NONCE_LENGTH);
    if (!packet.add(encodeHeartbeat(nonce))) return;
    this.#state = { name: 'sent', nonce, at: now, wait: this.#roundTrip.timeout };
  }

  #quiet(now: number): State {
    const jitter = 0.5 + this.#crypto.randomBytes(1)[0] / 255;
    return { name: 'quiet', period: this.#interval + jitter * this.#roundTrip.timeout, since: now };
  }
}
