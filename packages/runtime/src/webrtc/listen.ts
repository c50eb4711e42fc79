import {
  type Candidate,
  WebRtcEndpoint,
  type WebRtcEvent,
  type WebRtcSession,
} from '@sealane/webrtc';
import { type PacketTap, SealaneError } from '@sealane/wire';
import type { WebRtcListener } from '../api/listener.ts';
import type { WebRtcListenOptions } from '../api/options.ts';
import type { Peer } from '../api/peer.ts';
import { currentTime } from '../clock.ts';
import { Driver } from '../driver/driver.ts';
import { canonicalAddress } from '../net/addresses.ts';
import { type Announcement, parseAnnouncement } from '../net/announcement.ts';
import type { DatagramSocket } from '../net/socket.ts';
import { WEBRTC_LISTEN_RULES } from '../option-rules.ts';
import { Admission } from '../peer/admission.ts';
import type { PeerObserver } from '../peer/base-peer.ts';
import { HandshakeBudget } from '../peer/handshake-budget.ts';
import { PeerGroup } from '../peer/peer-group.ts';
import { platform } from '../platform.ts';
import { DEFAULT_ACCEPT_TIMEOUT, DEFAULT_MAX_PEERS, Settings } from '../settings.ts';
import { check, checkOptions, string } from '../validation.ts';
import { createCredentials, endpointOptions } from './endpoint-options.ts';
import { WebRtcPeer } from './peer.ts';

/**
 * Accepts WebRTC data channels on one UDP port, for applications that do their own signalling.
 *
 * @example
 * const listener = await listenWebRtc({ port: 4000 });
 * const { sdp, peer } = listener.answer(offer); // Send `sdp` back to the browser.
 * for await (const channel of peer.channels()) await channel.send('welcome');
 */
export async function listenWebRtc(options: WebRtcListenOptions = {}): Promise<WebRtcListener> {
  checkOptions(options, WEBRTC_LISTEN_RULES);
  const announced = options.announce?.map(parseAnnouncement);
  const settings = new Settings(options, DEFAULT_ACCEPT_TIMEOUT);
  const endpoint = new WebRtcEndpoint({
    ...endpointOptions(settings, await createCredentials(), options.zeroChecksum),
    dtlsRole: options.dtlsRole,
    maxPeers: options.maxPeers ?? DEFAULT_MAX_PEERS,
  });
  const socket = await platform.sockets.listen(options.host, options.port ?? 0);
  return new IceLiteListener(endpoint, socket, settings, announced, new Admission(options));
}

class IceLiteListener implements WebRtcListener {
  readonly port: number;
  readonly #endpoint: WebRtcEndpoint;
  readonly #driver: Driver<WebRtcEvent, WebRtcSession>;
  readonly #settings: Settings;
  readonly #announced: readonly Announcement[] | undefined;
  readonly #group: PeerGroup<Peer>;
  readonly #admission: Admission<WebRtcPeer>;
  readonly #budget: HandshakeBudget<WebRtcSession>;
  readonly #tap: PacketTap | undefined;
  readonly #observer: PeerObserver<WebRtcPeer> = {
    onConnected: (peer) => this.#admit(peer),
    onClosed: (peer) => this.#forget(peer),
  };

  constructor(
    endpoint: WebRtcEndpoint,
    socket: DatagramSocket,
    settings: Settings,
    announced: readonly Announcement[] | undefined,
    admission: Admission<WebRtcPeer>,
  ) {
    this.port = socket.port;
    this.#endpoint = endpoint;
    this.#budget = new HandshakeBudget(admission.maxPending, settings.receiveWindow);
    this.#driver = new Driver(endpoint, socket, {
      onReceived: (session, length) => this.#budget.charge(session, length),
      onFault: (error) => settings.warn(error),
    });
    this.#settings = settings;
    this.#announced = announced;
    this.#group = new PeerGroup(socket);
    this.#admission = admission;
    this.#tap = settings.tap('decrypted', socket.port);
  }

  get addresses(): readonly string[] {
    return this.#driver.socket.addresses;
  }

  answer(offer: string, options: { from?: string | undefined } = {}): { sdp: string; peer: Peer } {
    check('the offer', offer, string);
    checkOptions(options, { from: string });
    if (this.#group.isClosed) {
      throw new SealaneError('ERR_LISTENER_CLOSED', 'cannot answer: the listener has closed');
    }
    const now = currentTime();
    const host = canonicalAddress(options.from ?? '');
    const displaced = this.#admission.findRoom(host, now);
    const { session, sdp } = this.#endpoint.answer(offer, this.#candidates(), now);
    // Only now, so that an offer that is refused costs nobody their place.
    displaced?.refuse(this.#admission.crowdedError());
    if (this.#tap) session.setTap(this.#tap);
    const peer = this.#driver.add(
      session,
      (control) => new WebRtcPeer(session, control, this.#settings, this.#observer),
    );
    this.#group.peers.add(peer);
    this.#budget.open(session, peer);
    this.#admission.beginHandshake(peer, host, now);
    return { sdp, peer };
  }

  close(): Promise<void> {
    return this.#group.close();
  }

  /** Made anew for each answer, since the machine's addresses may have changed. */
  #candidates(): Candidate[] {
    const addresses = this.#announced ?? this.addresses.map((host): Announcement => ({ host }));
    return addresses.map(({ host, port = this.port }) => ({ host, port }));
  }

  /** An offer does not show where a peer is, so its address counts only now. A throw ends it. */
  #admit(peer: WebRtcPeer): void {
    this.#admission.endHandshake(peer);
    this.#budget.close(WebRtcPeer.sessionOf(peer));
    try {
      if (peer.remote) this.#admission.place(peer, peer.remote.host);
    } catch (refusal) {
      this.#settings.warnOf(peer, refusal as SealaneError);
      throw refusal;
    }
  }

  #forget(peer: WebRtcPeer): void {
    this.#group.peers.delete(peer);
    this.#admission.remove(peer);
    this.#budget.close(WebRtcPeer.sessionOf(peer));
  }
}
