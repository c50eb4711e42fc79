import { type Association, SctpEndpoint } from '@sealane/sctp';
import type { Endpoint, Route } from '@sealane/wire';
import { sctpOptionsFor } from './mandatory-options.ts';
import type { DtlsSctpOptions, LocalCredentials } from './options.ts';
import { DtlsSctpSession } from './session.ts';

export interface DtlsSctpEndpointOptions extends DtlsSctpOptions {
  readonly listen: boolean;
  readonly maxAssociations?: number | undefined;
}

/** The protected associations of one socket. */
export class DtlsSctpEndpoint implements Endpoint<DtlsSctpSession> {
  #options: DtlsSctpOptions;
  readonly #sctp: SctpEndpoint;
  readonly #sessions = new Map<Association, DtlsSctpSession>();
  readonly #associations = new Map<DtlsSctpSession, Association>();

  constructor(options: DtlsSctpEndpointOptions) {
    const { listen, maxAssociations } = options;
    this.#options = options;
    this.#sctp = new SctpEndpoint({ ...sctpOptionsFor(options), listen, maxAssociations });
  }

  get transmitRoute(): Route | undefined {
    return this.#sctp.transmitRoute;
  }

  /** For the sessions to come. */
  setCredentials(credentials: LocalCredentials): void {
    this.#options = { ...this.#options, credentials };
  }

  connect(route: Route, remotePort: number, now: number, serverName?: string): DtlsSctpSession {
    return this.#add(this.#sctp.connect(route, remotePort, now), 'client', now, serverName);
  }

  handlePacket(packet: Uint8Array, now: number, route: Route): DtlsSctpSession | undefined {
    const association = this.#sctp.handlePacket(packet, now, route);
    if (!association) return undefined;
    const session = this.#sessions.get(association) ?? this.#add(association, 'server', now);
    session.advance(now);
    return session;
  }

  pollTransmit(buffer: Uint8Array, now: number, offset?: number): number {
    return this.#sctp.pollTransmit(buffer, now, offset);
  }

  remove(session: DtlsSctpSession): void {
    const association = this.#associations.get(session);
    if (!association) return;
    this.#associations.delete(session);
    this.#sessions.delete(association);
    this.#sctp.remove(association);
  }

  #add(
    association: Association,
    role: 'client' | 'server',
    now: number,
    serverName?: string,
  ): DtlsSctpSession {
    const session = new DtlsSctpSession(association, this.#options, { role, serverName }, now);
    this.#sessions.set(association, session);
    this.#associations.set(session, association);
    return session;
  }
}
