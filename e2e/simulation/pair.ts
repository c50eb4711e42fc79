import { EndpointHost } from '@sealane/simulator';
import type { Endpoint } from '@sealane/wire';
import { Application } from './application.ts';
import { batchingHost } from './batching-host.ts';
import { ROLES, type Role } from './configuration.ts';
import type { Dice } from './dice.ts';
import { check } from './model.ts';
import { describeSctp } from './packets.ts';
import {
  addressOf,
  createSession,
  createStack,
  type Session,
  type SessionEvent,
  type Stack,
  type Transport,
  WINDOW_BUDGET,
} from './stacks.ts';
import type { World } from './world.ts';

const SCRATCH = new Uint8Array(2 ** 16);

/** Two endpoints on the network, and the applications on their present connection. */
export class Pair {
  readonly budget = { available: WINDOW_BUDGET };
  onEvent: ((application: Application, event: SessionEvent) => void) | undefined;
  readonly #dice: Dice;
  readonly #stack: Stack;
  readonly #hosts = new Map<Role, EndpointHost<SessionEvent, Session>>();
  readonly #applications = new Map<Role, Application>();
  readonly #sessions = new Map<Transport, Session>();
  #world: World;

  constructor(world: World, dice: Dice) {
    const { configuration, network } = world;
    this.#world = world;
    this.#dice = dice;
    this.#stack = createStack(configuration, this.budget, dice.fork());
    for (const role of ROLES) {
      const host = new EndpointHost<SessionEvent, Session>(
        this.#endpointOf(role),
        (event, session) => {
          const application = this.#applications.get(role) ?? this.#start(role, session);
          // A late copy of a COOKIE ECHO makes a second association, which has only to go away.
          if (application.session !== session) return;
          application.handleEvent(event);
          this.onEvent?.(application, event);
        },
      );
      this.#hosts.set(role, host);
      const attached = batchingHost(host, configuration[role].batching);
      for (const each of configuration.multihomed ? [0, 1, 2] : [0]) {
        network.attach(addressOf(role, each), attached);
      }
    }
  }

  /** The server's is missing until it has a session. */
  get applications(): Application[] {
    return [...this.#applications.values()];
  }

  get isConnected(): boolean {
    return ROLES.every((role) => this.#applications.get(role)?.state === 'connected');
  }

  get hasSessions(): boolean {
    return [...this.#hosts.values()].some(({ sessions }) => sessions.size > 0);
  }

  connect(world: World): void {
    this.#world = world;
    this.#applications.clear();
    const { client, server } = this.#stack.connect(world.network.now);
    this.#start('client', this.#sessionOn(client, 'client'));
    if (server) this.#start('server', this.#sessionOn(server, 'server'));
  }

  /** As in the runtime, packets go to the endpoint, and it is the sessions that are polled. */
  #endpointOf(role: Role): Endpoint<Session> {
    const endpoint = this.#stack.endpoints[role];
    return {
      handlePacket: (packet, now, route) => {
        const deadline = this.#hosts.get(role)!.nextDeadline();
        const transport = endpoint.handlePacket(packet, now, route);
        const isWorthPolling =
          !transport || !('needsPolling' in transport) || transport.needsPolling;
        if (!isWorthPolling) this.#checkUnchanged(transport, role, now, deadline);
        return transport && this.#sessionOn(transport, role);
      },
      pollTransmit: (buffer, now, offset) => endpoint.pollTransmit(buffer, now, offset),
      get transmitRoute() {
        return endpoint.transmitRoute;
      },
      remove: (session) => endpoint.remove(session.transport as Transport),
    };
  }

  /** The runtime gives no turn after such a packet, so there must be no use for one. */
  #checkUnchanged(transport: Transport, role: Role, now: number, deadline: number): void {
    const { configuration, journal } = this.#world;
    // In a batch, an earlier packet may have called for a turn.
    if (configuration[role].batching > 0) return;
    journal.count('checked: a packet that needs no turn');
    check(transport.pollTransmit(SCRATCH, now) === 0, `${role} had something to send after all`);
    check(transport.nextDeadline() >= deadline, `${role} has an earlier deadline after all`);
  }

  #sessionOn(transport: Transport, role: Role): Session {
    const session =
      this.#sessions.get(transport) ?? createSession(transport, this.#world.configuration, role);
    this.#sessions.set(transport, session);
    return session;
  }

  #start(role: Role, session: Session): Application {
    const { journal } = this.#world;
    const application = new Application(this.#world, role, session, this.#dice.fork());
    this.#applications.set(role, application);
    this.#hosts.get(role)!.sessions.add(session);
    if (journal.isTracing && 'setTap' in application.transport) {
      application.transport.setTap((direction, packet) => {
        if (direction === 'out') journal.tell(role, `  seals ${describeSctp(packet)}`);
      });
    }
    return application;
  }
}
