import { type Machine, NEVER, SealaneError } from '@sealane/wire';
import { currentTime } from '../clock.ts';
import { toSealaneError } from '../errors.ts';
import type { DatagramSocket } from '../net/socket.ts';
import { packetSender } from './packet-sender.ts';
import type { Alarm, TimerQueue } from './timer-queue.ts';

/**
 * How many packets one session sends before the others, and the event loop, have their turn. This
 * many Ethernet-sized ones still pass the kernel as one message of 64 KiB.
 */
const PACKETS_PER_TURN = 44;

export interface SessionEvent {
  readonly type: string;
  /** Read from `closed`, which is the last event. */
  readonly error?: SealaneError | undefined;
}

export interface DrivenSession<Event> extends Machine<Event> {
  abort(error: SealaneError, now: number): void;
}

/** The asynchronous side of a session. */
export interface SessionOwner<Event> {
  /** Gets every event but `closed`. A throw ends the session. */
  handleEvent(event: Event): void;
  /** Called after each turn to transmit that follows packets. */
  handleInput?(): void;
  /** Called once, when the last packets have gone to the socket. */
  handleClose(error: SealaneError | undefined): void;
}

/** How an owner acts on its session. Both do nothing once it has closed. */
export interface SessionControl {
  /** Says that a command was given, so there may be something to send. */
  wake(): void;
  /** Gives a command that has no caller to fail, and handles its events. A throw ends the session. */
  run(command: (now: number) => void): void;
}

export interface RunnerHost {
  readonly socket: DatagramSocket;
  readonly timers: TimerQueue;
  enqueue(runner: SessionRunner): void;
  remove(transport: object): void;
}

/** Keeps the sans-I/O contract for one session, and contains whatever it or its owner throws. */
export class SessionRunner implements Alarm, SessionControl {
  alarmTime = NEVER;
  heapIndex = -1;
  /** What the endpoint knows the session by. */
  readonly #transport: object;
  readonly #session: DrivenSession<SessionEvent>;
  readonly #owner: SessionOwner<SessionEvent>;
  readonly #host: RunnerHost;
  #state: 'idle' | 'queued' | 'closed' = 'idle';
  #isHandlingEvents = false;
  /** Since the session was last polled for packets. */
  #wasWoken = false;
  #hasInput = false;

  constructor(
    transport: object,
    session: DrivenSession<SessionEvent>,
    owner: SessionOwner<SessionEvent>,
    host: RunnerHost,
  ) {
    this.#transport = transport;
    this.#session = session;
    this.#owner = owner;
    this.#host = host;
  }

  wake(): void {
    this.#wasWoken = true;
    if (this.#state !== 'idle') return;
    this.#state = 'queued';
    this.#host.enqueue(this);
  }

  run(command: (now: number) => void): void {
    if (this.#state === 'closed') return;
    if (packetSender.isBusy) {
      // The command may transmit, which would spoil the batch that is being written or sent.
      queueMicrotask(() => this.run(command));
      return;
    }
    const now = currentTime();
    try {
      command(now);
    } catch (cause) {
      this.crash(cause, now);
    }
    this.#follow(now, true);
  }

  /** The session's transport has taken a packet. Its events may still call for a turn. */
  afterInput(now: number, needsTurn: boolean): void {
    this.#hasInput = true;
    this.#follow(now, needsTurn);
  }

  ring(now: number): void {
    if (this.#state === 'closed') return;
    try {
      // Most alarms ring early, for a timer that has since been stopped, and are worth no turn.
      const deadline = this.#session.nextDeadline();
      if (deadline > now) this.#host.timers.set(this, deadline);
      else this.run((time) => this.#session.handleTimeout(time));
    } catch (cause) {
      this.crash(cause, now);
    }
  }

  /** Takes the session's turn to transmit. */
  serve(now: number): void {
    try {
      let allowance = PACKETS_PER_TURN;
      this.#handleEvents(now);
      do {
        allowance -= this.#transmit(allowance, now);
        this.#wasWoken = false;
        this.#handleEvents(now);
      } while (this.#wasWoken);
      if (this.#state === 'closed') return;
      this.#state = 'idle';
      this.#host.timers.set(this, this.#session.nextDeadline());
      if (allowance === 0) this.wake();
      if (!this.#hasInput) return;
      this.#hasInput = false;
      this.#owner.handleInput?.();
    } catch (cause) {
      this.crash(cause, now);
    }
  }

  crash(cause: unknown, now: number): void {
    if (this.#state === 'closed') return;
    const error = toSealaneError(cause, 'ERR_INTERNAL', 'a fault in Sealane ended this peer');
    try {
      // An ABORT may travel in the clear, so it gives the code alone.
      this.#session.abort(new SealaneError(error.code, error.code), now);
      this.#transmit(PACKETS_PER_TURN, now);
    } catch {
      // The machine is too broken to tell the other side, which will time out.
    }
    this.#close(error);
  }

  #follow(now: number, needsTurn: boolean): void {
    try {
      this.#handleEvents(now);
      if (needsTurn) this.wake();
    } catch (cause) {
      this.crash(cause, now);
    }
  }

  #transmit(limit: number, now: number): number {
    if (this.#state === 'closed') return 0;
    return packetSender.collect(this.#session, this.#host.socket, limit, now);
  }

  #handleEvents(now: number): void {
    // An owner may give a command from within an event, and the outer loop then sees its events.
    if (this.#isHandlingEvents) return;
    this.#isHandlingEvents = true;
    try {
      while (this.#state !== 'closed') {
        const event = this.#session.pollEvent();
        if (event === undefined) break;
        if (event.type === 'closed') {
          this.#transmit(PACKETS_PER_TURN, now);
          this.#close(event.error);
        } else {
          this.#owner.handleEvent(event);
        }
      }
    } finally {
      this.#isHandlingEvents = false;
    }
  }

  #close(error: SealaneError | undefined): void {
    this.#state = 'closed';
    packetSender.flush();
    this.#host.timers.cancel(this);
    this.#host.remove(this.#transport);
    this.#owner.handleClose(error);
  }
}
