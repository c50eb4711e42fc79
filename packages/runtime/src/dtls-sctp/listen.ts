import { DtlsSctpEndpoint, type DtlsSctpSession } from '@sealane/dtls-sctp';
import { SealaneError } from '@sealane/wire';
import type { Listener } from '../api/listener.ts';
import type { ListenerOptions, ListenOptions, SecurityOptions } from '../api/options.ts';
import type { Peer } from '../api/peer.ts';
import { Backlog } from '../async/backlog.ts';
import { currentTime } from '../clock.ts';
import { formatAddress } from '../net/addresses.ts';
import { type DatagramSocket, handOver } from '../net/socket.ts';
import { LISTEN_RULES } from '../option-rules.ts';
import { PeerListener } from '../peer/listener.ts';
import type { RuntimePeer } from '../peer/peer.ts';
import { checkOptions } from '../validation.ts';
import { Configuration } from './configuration.ts';
import { resolveLocalAddresses } from './multihoming.ts';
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
  const configuration = new Configuration(options, LISTEN_RULES);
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
      maxAssociations: configuration.settings.maxPeers,
      onRefusal: refusalLog(configuration.settings),
    });
    return new DtlsSctpListener(endpoint, socket, configuration, security, options);
  });
}

class DtlsSctpListener extends PeerListener<DtlsSctpSession> implements Listener {
  readonly #endpoint: DtlsSctpEndpoint;
  readonly #configuration: Configuration;
  readonly #backlog = new Backlog<Peer>(BACKLOG_CAPACITY);
  #security: Security;

  constructor(
    endpoint: DtlsSctpEndpoint,
    socket: DatagramSocket,
    configuration: Configuration,
    security: Security,
    limits: ListenerOptions,
  ) {
    super(endpoint, configuration.tapped(socket), configuration.settings, limits);
    this.#endpoint = endpoint;
    this.#configuration = configuration;
    this.#security = security;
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
    for (const peer of this.peers) peer.setSecurity(this.#security);
  }

  override close(): Promise<void> {
    this.#backlog.end();
    return super.close();
  }

  protected override handleTransport(transport: DtlsSctpSession): void {
    const options = { configuration: this.#configuration, security: this.#security };
    const peer = this.addPeer(transport, options);
    try {
      if (this.isClosed) peer.abort('the listener closed');
      else this.#admit(peer, transport.route?.remoteHost);
    } catch (refusal) {
      peer.refuse(refusal as SealaneError);
    }
  }

  protected handleConnected(peer: RuntimePeer): void {
    if (this.#backlog.offer(peer)) return;
    throw new SealaneError('ERR_TOO_MANY_PEERS', 'too many peers wait to be accepted');
  }

  protected override handleFailedHandshake({ remote }: RuntimePeer, cause: SealaneError): void {
    const from = remote ? ` with ${formatAddress(remote.host, remote.port)}` : '';
    const message = `the handshake${from} failed: ${cause.message}`;
    this.#configuration.settings.warn(new SealaneError(cause.code, message, { cause }));
  }

  /** The cookie has shown that the peer is at this host. */
  #admit(peer: RuntimePeer, host: string | undefined): void {
    const { admission } = this;
    const now = currentTime();
    if (host !== undefined) admission.place(peer, host);
    admission.findRoom(host, now)?.refuse(admission.crowdedError());
    admission.beginHandshake(peer, host, now);
  }
}
