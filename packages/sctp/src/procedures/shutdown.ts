import { NEVER } from '@sealane/wire';
import { ChunkType, encodeChunk } from '../packet/chunk.ts';
import type { Tsn } from '../packet/numbers.ts';
import { encodeShutdown } from '../packet/shutdown.ts';
import type { PacketWriter } from '../packet-writer.ts';
import { ControlTimer } from '../path/control-timer.ts';
import type { Paths } from '../path/paths.ts';
import { Timer } from '../timer.ts';

/** The states of RFC 9260 §4 from ESTABLISHED on. */
export type ShutdownState = 'established' | 'pending' | 'sent' | 'received' | 'ack-sent';

/** Once no data is at stake, the peer may have exited, and its silence is awaited only this long. */
const LINGER = 4000;
/** The last chunk is repeated this often meanwhile, so that a peer on a lossy path still gets it. */
const LINGER_REPEAT = LINGER / 8;

/**
 * The graceful close (RFC 9260 §9.2). While data is at stake it has no overall limit, since a slow
 * reader may take its time.
 */
export class Shutdown {
  readonly #paths: Paths;
  /** T2-shutdown. */
  readonly #timer = new ControlTimer();
  readonly #linger = new Timer();
  #state: ShutdownState = 'established';
  #expectsData = true;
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
    return Math.min(this.#timer.deadline, this.#linger.deadline);
  }

  request(): void {
    if (this.#state === 'established') this.#state = 'pending';
  }

  /** The layer above knows that the peer has sent its last data, and that all of it is here. */
  expectNoMoreData(): void {
    this.#expectsData = false;
  }

  /** A packet has shown that the peer is still there. */
  notePeerAlive(now: number): void {
    if (this.#state === 'sent') this.#paths.noteAnswer();
    if (this.#linger.running) this.#linger.start(now, LINGER);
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

  /** Returns whether to stop waiting for the peer. */
  handleTimeout(now: number): boolean {
    const path = this.#timer.expire(now);
    if (path) {
      this.#paths.noteTimeout(path);
      this.repeat();
    }
    return this.#linger.expire(now);
  }

  write(packet: PacketWriter, cumulativeTsn: Tsn, now: number): void {
    if (!this.#due) return;
    const chunk =
      this.#state === 'sent' ? encodeShutdown(cumulativeTsn) : encodeChunk(ChunkType.shutdownAck);
    if (!packet.add(chunk)) return;
    this.#due = false;
    const isSettled = this.isAcknowledged || !this.#expectsData;
    this.#timer.start(this.#paths.current, now, isSettled ? LINGER_REPEAT : NEVER);
    if (isSettled && !this.#linger.running) this.#linger.start(now, LINGER);
  }

  #enter(state: 'sent' | 'ack-sent'): void {
    this.#state = state;
    this.#due = true;
    this.#paths.stopProbing();
  }
}
