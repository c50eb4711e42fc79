import { DtlsSctpEndpoint, type DtlsSctpEvent, type DtlsSctpSession } from '@sealane/dtls-sctp';
import { SealaneError } from '@sealane/wire';
import type { Listener } from '../api/listener.ts';
import type { ListenOptions, SecurityOptions } from '../api/options.ts';
import type { Peer } from '../api/peer.ts';
import { Backlog } from '../async/backlog.ts';
import { currentTime } from '../clock.ts';
import { Driver } from '../driver/driver.ts';
import { formatAddress } from '../net/addresses.ts';
import { type DatagramSocket, handOver } from '../net/socket.ts';
import { LISTEN_RULES } from '../option-rules.ts';
import { Admission } from '../peer/admission.ts';
import type { PeerObserver } from '../peer/base-peer.ts';
import { HandshakeBudget } from '../peer/handshake-budget.ts';
import { PeerGroup } from '../peer/peer-group.ts';
import { DEFAULT_ACCEPT_TIMEOUT, DEFAULT_MAX_PEERS } from '../settings.ts';
import { checkOptions } from '../validation.ts';
import { Configuration } from './configuration.ts';
import { resolveLocalAddresses } from './multihoming.ts';
import { DtlsSctpPeer } from './peer.ts';
import { refusalLog } from './refusal-log.ts';
import { Security } from './security.ts';

const BACKLOG_CAPACITY = 1024;

/**
 * Accepts DTLS over SCTP on a UDP port, or on raw IP. By default every client must have a
 * certificate that we trust.
 *
 * @example
 * const listener = await listen({ port: 9899, cert, key, ca });
 * for await (const peer of listener) serve(peer).catch(console.error);
 */
export async function listen(options: ListenOptions): Promise<Listener> {
  checkOptions(options, LISTEN_RULES, ['port']);
  const configuration = new Configuration(options, DEFAULT_ACCEPT_TIMEOUT);
  const security = new Security(options);
  const { host, port } = options;
  const addresses = typeof host === 'object' ? await resolveLocalAddresses(host) : undefined;
  const { carrier } = configuration;
  const socket = addresses
    ? await carrier.sockets.bindAll(addresses, port)
    : await carrier.sockets.listen(host as string | undefined, port);
  return handOver(socket, () => {
    const endpoint = new DtlsSctpEndpoint({
      ...configuration.endpointOptions(security, carrier.listenerPort(socket.port), addresses),
      listen: true,
      maxAssociations: options.maxPeers ?? DEFAULT_MAX_PEERS,
      onRefusal: refusalLog(configuration.settings),
    });
    return new DtlsSctpListener(
      endpoint,
      configuration.tapped(socket),
      configuration,
      security,
      new Admission(options),
    );
  });
}

class DtlsSctpListener implements Listener {
  readonly port: number;
  readonly #endpoint: DtlsSctpEndpoint;
  readonly #driver: Driver<DtlsSctpEvent, DtlsSctpSession>;
  readonly #configuration: Configuration;
  readonly #group: PeerGroup<DtlsSctpPeer>;
  readonly #admission: Admission<DtlsSctpPeer>;
  readonly #budget: HandshakeBudget<DtlsSctpSession>;
  readonly #backlog = new Backlog<Peer>(BACKLOG_CAPACITY);
  readonly #observer: PeerObserver<DtlsSctpPeer> = {
    onConnected: (peer) => this.#offer(peer),
    onClosed: (peer, error) => this.#forget(peer, error),
  };
  #security: Security;

  constructor(
    endpoint: DtlsSctpEndpoint,
    socket: DatagramSocket,
    configuration: Configuration,
    security: Security,
    admission: Admission<DtlsSctpPeer>,
  ) {
    this.port = socket.port;
    this.#endpoint = endpoint;
    this.#configuration = configuration;
    this.#security = security;
    this.#group = new PeerGroup(socket);
    this.#admission = admission;
    this.#budget = new HandshakeBudget(admission.maxPending, configuration.settings.receiveWindow);
    this.#driver = new Driver(endpoint, socket, {
      onSession: (session) => this.#adopt(session),
      onReceived: (session, length) => this.#budget.charge(session, length),
      onFault: (error) => configuration.settings.warn(error),
    });
  }

  get addresses(): readonly string[] {
    return this.#driver.socket.addresses;
  }

  get certificateExpiry(): Date {
    return new Date(this.#security.notAfter);
  }

  [Symbol.asyncIterator](): AsyncIterator<Peer> {
    return this.#backlog.iterate();
  }

  updateCertificates(options: Partial<SecurityOptions>): void {
    this.#security = this.#security.with(options);
    this.#endpoint.setCredentials(this.#security.credentials);
    for (const peer of this.#group.peers) peer.setSecurity(this.#security);
  }

  close(): Promise<void> {
    this.#backlog.end();
    return this.#group.close();
  }

  #adopt(session: DtlsSctpSession): void {
    const options = {
      configuration: this.#configuration,
      security: this.#security,
      observer: this.#observer,
      socket: this.#driver.socket,
    };
    const peer = this.#driver.add(
      session,
      (control) => new DtlsSctpPeer(session, control, options),
    );
    if (this.#group.isClosed) {
      peer.abort('the listener closed');
      return;
    }
    this.#group.peers.add(peer);
    this.#budget.open(session, peer);
    try {
      this.#admit(peer, session.route?.remoteHost);
    } catch (refusal) {
      peer.refuse(refusal as SealaneError);
    }
  }

  /** The cookie has shown that the peer is at this host. */
  #admit(peer: DtlsSctpPeer, host: string | undefined): void {
    const admission = this.#admission;
    const now = currentTime();
    if (host !== undefined) admission.place(peer, host);
    admission.findRoom(host, now)?.refuse(admission.crowdedError());
    admission.beginHandshake(peer, host, now);
  }

  #offer(peer: DtlsSctpPeer): void {
    if (this.#backlog.offer(peer)) this.#endHandshake(peer);
    else throw new SealaneError('ERR_TOO_MANY_PEERS', 'too many peers wait to be accepted');
  }

  /** Returns whether it was under way. */
  #endHandshake(peer: DtlsSctpPeer): boolean {
    this.#admission.endHandshake(peer);
    return this.#budget.close(DtlsSctpPeer.sessionOf(peer));
  }

  #forget(peer: DtlsSctpPeer, cause: SealaneError | undefined): void {
    this.#group.peers.delete(peer);
    this.#admission.remove(peer);
    if (!this.#endHandshake(peer) || !cause || this.#group.isClosed) return;
    const from = peer.remote ? ` with ${formatAddress(peer.remote.host, peer.remote.port)}` : '';
    const message = `the handshake${from} failed: ${cause.message}`;
    this.#configuration.settings.warn(new SealaneError(cause.code, message, { cause }));
  }
}
