import { ChunkType, encodeChunk } from '../packet/chunk.ts';
import type { Tsn } from '../packet/numbers.ts';
import { encodeShutdown } from '../packet/shutdown.ts';
import type { PacketWriter } from '../packet-writer.ts';
import { ControlTimer } from '../path/control-timer.ts';
import type { Paths } from '../path/paths.ts';

/** The states of RFC 9260 §4 from ESTABLISHED on. */
export type ShutdownState = 'established' | 'pending' | 'sent' | 'received' | 'ack-sent';

/** The graceful close (RFC 9260 §9.2). It has no overall limit: a slow reader may take its time. */
export class Shutdown {
  readonly #paths: Paths;
  /** T2-shutdown. */
  readonly #timer = new ControlTimer();
  #state: ShutdownState = 'established';
  #due = false;

  constructor(paths: Paths) {
    this.#paths = paths;
  }

  get state(): ShutdownState {
    return this.#state;
  }

  /** It waits for our own data to be acknowledged. */
  get isDraining(): boolean {
    return this.#state === 'pending' || this.#state === 'received';
  }

  /** Each side has had all its data acknowledged. */
  get isAcknowledged(): boolean {
    return this.#state === 'ack-sent';
  }

  get isPeerFinished(): boolean {
    return this.#state === 'received' || this.#state === 'ack-sent';
  }

  get deadline(): number {
    return this.#timer.deadline;
  }

  request(): void {
    if (this.#state === 'established') this.#state = 'pending';
  }

  handleShutdown(): void {
    if (this.#state === 'sent' || this.#state === 'ack-sent') this.#enter('ack-sent');
    else this.#state = 'received';
  }

  /** Sends SHUTDOWN or SHUTDOWN ACK again, if one has been sent. */
  repeat(): void {
    this.#due = this.#state === 'sent' || this.#state === 'ack-sent';
  }

  /** Nothing of ours is queued or outstanding. */
  handleDrained(): void {
    if (this.isDraining) this.#enter(this.#state === 'pending' ? 'sent' : 'ack-sent');
  }

  handleTimeout(now: number): void {
    const path = this.#timer.expire(now);
    if (!path) return;
    this.#paths.noteTimeout(path);
    this.repeat();
  }

  write(packet: PacketWriter, cumulativeTsn: Tsn, now: number): void {
    if (!this.#due) return;
    const chunk =
      this.#state === 'sent' ? encodeShutdown(cumulativeTsn) : encodeChunk(ChunkType.shutdownAck);
    if (!packet.add(chunk)) return;
    this.#due = false;
    this.#timer.start(this.#paths.current, now);
  }

  #enter(state: 'sent' | 'ack-sent'): void {
    this.#state = state;
    this.#due = true;
    this.#paths.stopProbing();
  }
}
