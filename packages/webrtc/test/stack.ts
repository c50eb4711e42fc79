import { nodeCrypto } from '@sealane/crypto/node';
import { type Address, EndpointHost, type Network, routeBetween } from '@sealane/simulator';
import type { TransportEvent } from '@sealane/wire';
import { type FixtureName, testCredentials } from '../../crypto/test/credentials.ts';
import { type ChannelPeer, CLIENT, SERVER, type Stack } from '../../session/test/rig.ts';
import { WebRtcEndpoint, type WebRtcOptions, type WebRtcSession } from '../src/index.ts';

type Options = Partial<WebRtcOptions>;

export interface StackOptions {
  client?: Options;
  server?: Options;
  /** The candidates of the answer. */
  announce?: Address[];
  editOffer?: (sdp: string) => string;
  editAnswer?: (sdp: string) => string;
}

export function createEndpoint(name: FixtureName, options: Options = {}) {
  const credentials = testCredentials(nodeCrypto, name);
  return new WebRtcEndpoint({ crypto: nodeCrypto, credentials, ...options });
}

/** An endpoint at an address, with an application on each of its sessions. */
export class Site {
  readonly endpoint: WebRtcEndpoint;
  readonly address: Address;
  readonly host: EndpointHost<TransportEvent, WebRtcSession>;
  readonly #peers = new Map<WebRtcSession, ChannelPeer>();

  constructor(network: Network, address: Address, name: FixtureName, options: Options = {}) {
    // With seeded ids, ports and timers, a seed gives the same packets at the same times.
    const crypto = Object.create(nodeCrypto, { randomBytes: { value: network.random.bytes } });
    this.endpoint = createEndpoint(name, { crypto, ...options });
    this.address = address;
    this.host = new EndpointHost(this.endpoint, (event, session) =>
      this.#peers.get(session)?.handleEvent(event),
    );
    network.attach(address, this.host);
  }

  serve(session: WebRtcSession, peer: ChannelPeer) {
    const parity = session.dtlsRole === 'client' ? 'even' : 'odd';
    peer.attach(session, { parity, firstStreamId: 0 });
    this.#peers.set(session, peer);
    this.host.sessions.add(session);
  }
}

export function signal(now: number, client: Site, server: Site, options: StackOptions = {}) {
  const { announce = [server.address], editOffer = String, editAnswer = String } = options;
  const offer = client.endpoint.offer(now);
  const answer = server.endpoint.answer(editOffer(offer.sdp), announce, now);
  const routeTo = (host: string, port: number) => routeBetween(client.address, { host, port });
  offer.session.acceptAnswer(editAnswer(answer.sdp), routeTo, now);
  return { offerer: offer.session, answerer: answer.session };
}

export function webRtcStack(options: StackOptions = {}): Stack {
  return (network, client, server) => {
    const clientSite = new Site(network, CLIENT, 'client', options.client);
    const serverSite = new Site(network, SERVER, 'server', options.server);
    const { offerer, answerer } = signal(network.now, clientSite, serverSite, options);
    clientSite.serve(offerer, client);
    serverSite.serve(answerer, server);
  };
}

export const sessionOf = (peer: ChannelPeer) => peer.transport as WebRtcSession;

export const isStun = (packet: Uint8Array) => packet[0] < 4;
