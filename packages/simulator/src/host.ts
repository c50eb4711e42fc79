import { type Endpoint, type Machine, NEVER, type Route, type Transmitter } from '@sealane/wire';

/** What the network needs of whatever sits at an address. */
export interface Host {
  handlePacket(packet: Uint8Array, now: number, route: Route): void;
  handleTimeout(now: number): void;
  nextDeadline(): number;
  /** Empties events and packets. Returns whether there were any. */
  poll(now: number, send: Send): boolean;
}

export type Send = (packet: Uint8Array, route: Route | undefined) => void;

const scratch = new Uint8Array(1 << 17);

function pollPackets(transmitter: Transmitter, now: number, send: Send): boolean {
  for (let sent = false; ; sent = true) {
    const length = transmitter.pollTransmit(scratch, now);
    if (length === 0) return sent;
    send(scratch.slice(0, length), transmitter.transmitRoute);
  }
}

function pollMachine<Event>(
  machine: Machine<Event>,
  onEvent: (event: Event) => void,
  now: number,
  send: Send,
): boolean {
  let active = false;
  for (let event = machine.pollEvent(); event !== undefined; event = machine.pollEvent()) {
    active = true;
    onEvent(event);
  }
  return pollPackets(machine, now, send) || active;
}

/** One machine, alone at its address. */
export function machineHost<Event>(machine: Machine<Event>, onEvent: (event: Event) => void): Host {
  return {
    handlePacket: (packet, now, route) => machine.handlePacket(packet, now, route),
    handleTimeout: (now) => machine.handleTimeout(now),
    nextDeadline: () => machine.nextDeadline(),
    poll: (now, send) => pollMachine(machine, onEvent, now, send),
  };
}

/** An endpoint with its sessions, driven as the runtime drives them. */
export class EndpointHost<Event extends { readonly type: string }, Session extends Machine<Event>>
  implements Host
{
  /** Sessions that packets create appear by themselves; add those that the test creates. */
  readonly sessions = new Set<Session>();
  readonly #endpoint: Endpoint<Session>;
  readonly #onEvent: (event: Event, session: Session) => void;

  constructor(endpoint: Endpoint<Session>, onEvent: (event: Event, session: Session) => void) {
    this.#endpoint = endpoint;
    this.#onEvent = onEvent;
  }

  handlePacket(packet: Uint8Array, now: number, route: Route): void {
    const session = this.#endpoint.handlePacket(packet, now, route);
    if (session) this.sessions.add(session);
  }

  handleTimeout(now: number): void {
    for (const session of this.sessions) {
      if (session.nextDeadline() <= now) session.handleTimeout(now);
    }
  }

  nextDeadline(): number {
    let deadline = NEVER;
    for (const session of this.sessions) deadline = Math.min(deadline, session.nextDeadline());
    return deadline;
  }

  poll(now: number, send: Send): boolean {
    let active = pollPackets(this.#endpoint, now, send);
    for (const session of this.sessions) {
      let closed = false;
      const onEvent = (event: Event): void => {
        closed ||= event.type === 'closed';
        this.#onEvent(event, session);
      };
      active = pollMachine(session, onEvent, now, send) || active;
      if (closed) {
        this.sessions.delete(session);
        this.#endpoint.remove(session);
      }
    }
    return active;
  }
}
