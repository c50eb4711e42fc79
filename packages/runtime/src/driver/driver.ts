import type { Endpoint, Route, SealaneError } from '@sealane/wire';
import { currentTime } from '../clock.ts';
import { toSealaneError } from '../errors.ts';
import type { DatagramReceiver, DatagramSocket } from '../net/socket.ts';
import { type FlushOutcome, FlushScheduler } from './flush-scheduler.ts';
import { packetSender } from './packet-sender.ts';
import {
  type DrivenSession,
  type RunnerHost,
  type SessionControl,
  type SessionEvent,
  type SessionOwner,
  SessionRunner,
} from './session-runner.ts';
import { TimerQueue } from './timer-queue.ts';

const MAX_STATELESS_ANSWERS = 16;

interface DrivenTransport {
  readonly route: Route | undefined;
  /** False if the latest packet has left nothing new to transmit, and no earlier deadline. */
  readonly needsPolling?: boolean;
}

export interface DriverHooks<Transport> {
  /** A packet has made a transport. Unless this calls `add`, it is not driven. */
  onTransport?(transport: Transport): void;
  /** A transport has taken a packet, and its events are still to be handled. */
  onReceived?(transport: Transport, length: number): void;
  onUnreachable?(): void;
  /** The endpoint threw at a packet that is no session's. */
  onFault?(error: SealaneError): void;
}

/** Joins a sans-I/O endpoint, and the sessions on its transports, to a socket and the clock. */
export class Driver<Transport extends DrivenTransport> implements DatagramReceiver, RunnerHost {
  readonly socket: DatagramSocket;
  readonly timers = new TimerQueue();
  readonly #endpoint: Endpoint<Transport>;
  readonly #hooks: DriverHooks<Transport>;
  readonly #runners = new Map<Transport, SessionRunner>();
  readonly #scheduler = new FlushScheduler(() => this.#flush());
  #queued: SessionRunner[] = [];
  /** A datagram has come since the last flush. */
  #hasRead = false;

  constructor(
    endpoint: Endpoint<Transport>,
    socket: DatagramSocket,
    hooks: DriverHooks<Transport> = {},
  ) {
    this.socket = socket;
    this.#endpoint = endpoint;
    this.#hooks = hooks;
    socket.receive(this);
  }

  /** Drives the session on one of the endpoint's transports until it closes. */
  add<Event extends SessionEvent>(
    transport: Transport,
    session: DrivenSession<Event>,
    owner: SessionOwner<Event>,
  ): SessionControl {
    const runner = new SessionRunner(transport, session, owner, this);
    this.#runners.set(transport, runner);
    runner.wake();
    return runner;
  }

  handleDatagram(packet: Uint8Array, route: Route): void {
    const now = currentTime();
    this.#hasRead = true;
    try {
      const transport = this.#endpoint.handlePacket(packet, now, route);
      if (packetSender.collect(this.#endpoint, this.socket, MAX_STATELESS_ANSWERS, now) > 0) {
        packetSender.flush();
      }
      if (!transport) return;
      if (!this.#runners.has(transport)) this.#hooks.onTransport?.(transport);
      this.#hooks.onReceived?.(transport, packet.length);
      this.#runners.get(transport)?.afterInput(now, transport.needsPolling ?? true);
    } catch (cause) {
      this.#blame(route, cause, now);
    }
  }

  handleUnreachable(): void {
    this.#hooks.onUnreachable?.();
  }

  enqueue(runner: SessionRunner): void {
    this.#queued.push(runner);
    this.#scheduler.request();
  }

  remove(transport: Transport): void {
    this.#runners.delete(transport);
    this.#endpoint.remove(transport);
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
    const suspects = [...this.#runners].filter(([transport]) => transport.route?.key === route.key);
    for (const [, runner] of suspects) runner.crash(cause, now);
    if (suspects.length > 0) return;
    this.#hooks.onFault?.(
      toSealaneError(cause, 'ERR_INTERNAL', 'a fault in Sealane lost a packet'),
    );
  }
}
