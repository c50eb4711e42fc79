import type { Endpoint, Route, SealaneError } from '@sealane/wire';
import { currentTime } from '../clock.ts';
import { toSealaneError } from '../errors.ts';
import type { DatagramReceiver, DatagramSocket } from '../net/socket.ts';
import { type FlushOutcome, FlushScheduler } from './flush-scheduler.ts';
import { packetSender } from './packet-sender.ts';
import {
  type RunnerHost,
  type Session,
  type SessionControl,
  type SessionEvent,
  type SessionOwner,
  SessionRunner,
} from './session-runner.ts';
import { TimerQueue } from './timer-queue.ts';

const MAX_STATELESS_ANSWERS = 16;

export interface DriverHooks<Driven> {
  /** A packet has made a session. Unless this calls `add`, the session is not driven. */
  onSession?(session: Driven): void;
  /** A session has taken a packet, and its events are still to be handled. */
  onReceived?(session: Driven, length: number): void;
  onUnreachable?(): void;
  /** The endpoint threw at a packet that is no session's. */
  onFault?(error: SealaneError): void;
}

/** Joins a sans-I/O endpoint and its sessions to a socket and the clock. */
export class Driver<Event extends SessionEvent, Driven extends Session<Event>>
  implements DatagramReceiver, RunnerHost<Event>
{
  readonly socket: DatagramSocket;
  readonly timers = new TimerQueue();
  readonly #endpoint: Endpoint<Driven>;
  readonly #hooks: DriverHooks<Driven>;
  readonly #runners = new Map<Driven, SessionRunner<Event>>();
  readonly #scheduler = new FlushScheduler(() => this.#flush());
  #queued: SessionRunner<Event>[] = [];
  /** A datagram has come since the last flush. */
  #hasRead = false;

  constructor(endpoint: Endpoint<Driven>, socket: DatagramSocket, hooks: DriverHooks<Driven> = {}) {
    this.socket = socket;
    this.#endpoint = endpoint;
    this.#hooks = hooks;
    socket.receive(this);
  }

  /** Drives the session until it closes, and returns its owner. */
  add<Owner extends SessionOwner<Event>>(
    session: Driven,
    createOwner: (control: SessionControl) => Owner,
  ): Owner {
    const runner = new SessionRunner(session, this);
    const owner = createOwner(runner);
    runner.owner = owner;
    this.#runners.set(session, runner);
    runner.wake();
    return owner;
  }

  handleDatagram(packet: Uint8Array, route: Route): void {
    const now = currentTime();
    this.#hasRead = true;
    try {
      const session = this.#endpoint.handlePacket(packet, now, route);
      if (packetSender.collect(this.#endpoint, this.socket, MAX_STATELESS_ANSWERS, now) > 0) {
        packetSender.flush();
      }
      if (!session) return;
      if (!this.#runners.has(session)) this.#hooks.onSession?.(session);
      this.#hooks.onReceived?.(session, packet.length);
      this.#runners.get(session)?.afterInput(now);
    } catch (cause) {
      this.#blame(route, cause, now);
    }
  }

  handleUnreachable(): void {
    this.#hooks.onUnreachable?.();
  }

  enqueue(runner: SessionRunner<Event>): void {
    this.#queued.push(runner);
    this.#scheduler.request();
  }

  remove(session: Driven): void {
    this.#runners.delete(session);
    this.#endpoint.remove(session);
  }

  #flush(): FlushOutcome {
    const { packetCount } = packetSender;
    const hasRead = this.#hasRead;
    this.#hasRead = false;
    const queued = this.#queued;
    this.#queued = [];
    for (const runner of queued) runner.serve(currentTime());
    packetSender.flush();
    return hasRead && packetSender.packetCount === packetCount ? 'only-read' : 'worked';
  }

  /** An endpoint that throws cannot say which session had the packet, but its address can. */
  #blame(route: Route, cause: unknown, now: number): void {
    const suspects = [...this.#runners].filter(([session]) => session.route?.key === route.key);
    for (const [, runner] of suspects) runner.crash(cause, now);
    if (suspects.length > 0) return;
    this.#hooks.onFault?.(
      toSealaneError(cause, 'ERR_INTERNAL', 'a fault in Sealane lost a packet'),
    );
  }
}
