import { gatewayStalled } from '@sealane/rooms';

const BEAT = 250;

/** A busy machine can hold a process up for this long, so no shorter pause counts as a stall. */
const MIN_STALL = 2000;

/**
 * The share of a key's lifetime that makes a stall. The rest is for the minute in which a client
 * retries, and for a publish's wait in the gateway.
 */
const STALL_SHARE = 1 / 4;

/** How long it may take, after a stall, to work through the requests that waited in sockets. */
const BACKLOG_BEATS = 5000 / BEAT;

/** A member that has left stays fenced until its last publish can no longer be retried. */
const LINGER = 30_000;

/**
 * Keeps a process that was frozen from storing what waited for it meanwhile. The sender may long
 * since have retried such a message on another node, and JetStream may have forgotten its key.
 * Nothing in a message tells its age, so all that may be that old is refused.
 */
export class StallFence {
  readonly #keyLifetime: () => number;
  readonly #timer: NodeJS.Timeout;
  readonly #onStall: (duration: number) => void;
  /** Each member, with the number of stalls before it joined. */
  readonly #members = new Map<string, number>();
  #stalls = 0;
  #backlogBeats = 0;
  #monotonicTime = performance.now();
  #wallTime = Date.now();

  constructor(keyLifetime: () => number, onStall: (duration: number) => void) {
    this.#keyLifetime = keyLifetime;
    this.#onStall = onStall;
    this.#timer = setInterval(() => this.#beat(), BEAT).unref();
  }

  /** Returns what ends the membership. */
  join(sender: string): () => void {
    const joinedAt = this.#countStalls();
    this.#members.set(sender, joinedAt);
    const forget = (): void => void this.#members.delete(sender);
    return () => {
      if (joinedAt === this.#countStalls()) forget();
      else setTimeout(forget, LINGER).unref();
    };
  }

  /** Gives the check that must pass right before each attempt to store a message with a key. */
  guard(sender: string): () => void {
    const stalls = this.#countStalls();
    const joinedAt = this.#members.get(sender);
    // A member's messages came after its join. Any other request may have waited in its socket.
    const mayHaveWaited = joinedAt === undefined ? this.#backlogBeats > 0 : joinedAt < stalls;
    return () => {
      if (mayHaveWaited || stalls < this.#countStalls()) throw gatewayStalled();
    };
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #beat(): void {
    if (this.#backlogBeats > 0) this.#backlogBeats--;
    this.#countStalls();
  }

  /** It looks at the clocks each time, since after a stall sockets may be read before timers run. */
  #countStalls(): number {
    const [monotonicTime, wallTime] = [performance.now(), Date.now()];
    // The monotonic clock stands still while the machine is suspended.
    const pause = Math.max(monotonicTime - this.#monotonicTime, wallTime - this.#wallTime);
    this.#monotonicTime = monotonicTime;
    this.#wallTime = wallTime;
    if (pause > Math.max(MIN_STALL, this.#keyLifetime() * STALL_SHARE)) {
      this.#stalls++;
      this.#backlogBeats = BACKLOG_BEATS;
      this.#onStall(pause);
    }
    return this.#stalls;
  }
}
