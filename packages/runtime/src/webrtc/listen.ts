import { WebRtcEndpoint, type WebRtcSession } from '@sealane/webrtc';
import { type Address, type PacketTap, SealaneError } from '@sealane/wire';
import type { WebRtcListener } from '../api/listener.ts';
import type { ListenerOptions, WebRtcListenOptions } from '../api/options.ts';
import type { Peer } from '../api/peer.ts';
import { currentTime } from '../clock.ts';
import { canonicalAddress } from '../net/addresses.ts';
import { type Announcement, parseAnnouncement } from '../net/announcement.ts';
import type { DatagramSocket } from '../net/socket.ts';
import { WEBRTC_LISTEN_RULES } from '../option-rules.ts';
import { PeerListener } from '../peer/listener.ts';
import type { RuntimePeer } from '../peer/peer.ts';
import { platform } from '../platform.ts';
import { Settings } from '../settings.ts';
import { check, checkOptions, string, withDefaults } from '../validation.ts';
import { createCredentials, endpointOptions } from './endpoint-options.ts';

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
  const settings = new Settings(options, WEBRTC_LISTEN_RULES);
  const { host, port, dtlsRole } = withDefaults(options, WEBRTC_LISTEN_RULES);
  const endpoint = new WebRtcEndpoint({
    ...endpointOptions(settings, await createCredentials(), options.zeroChecksum),
    dtlsRole,
    maxPeers: settings.maxPeers,
  });
  const socket = await platform.sockets.listen(host, port);
  return new IceLiteListener(endpoint, socket, settings, announced, options);
}

class IceLiteListener extends PeerListener<WebRtcSession> implements WebRtcListener {
  readonly #endpoint: WebRtcEndpoint;
  readonly #settings: Settings;
  readonly #announced: readonly Announcement[] | undefined;
  readonly #tap: PacketTap | undefined;

  constructor(
    endpoint: WebRtcEndpoint,
    socket: DatagramSocket,
    settings: Settings,
    announced: readonly Announcement[] | undefined,
    limits: ListenerOptions,
  ) {
    super(endpoint, socket, settings, limits);
    this.#endpoint = endpoint;
    this.#settings = settings;
    this.#announced = announced;
    this.#tap = settings.tap('decrypted', socket.port);
  }

  answer(offer: string, options: { from?: string | undefined } = {}): { sdp: string; peer: Peer } {
    check('the offer', offer, string);
    checkOptions(options, { from: string });
    if (this.isClosed) {
      throw new SealaneError('ERR_LISTENER_CLOSED', 'cannot answer: the listener has closed');
    }
    const { admission } = this;
    const now = currentTime();
    const host = canonicalAddress(options.from ?? '');
    const displaced = admission.findRoom(host, now);
    const { session, sdp } = this.#endpoint.answer(offer, this.#candidates(), now);
    // Only now, so that an offer that is refused costs nobody their place.
    displaced?.refuse(admission.crowdedError());
    if (this.#tap) session.setTap(this.#tap);
    const peer = this.addPeer(session);
    admission.beginHandshake(peer, host, now);
    return { sdp, peer };
  }

  /** An offer does not show where a peer is, so its address counts only now. */
  protected handleConnected(peer: RuntimePeer): void {
    try {
      if (peer.remote) this.admission.place(peer, peer.remote.host);
    } catch (refusal) {
      this.#settings.warnOf(peer, refusal as SealaneError);
      throw refusal;
    }
  }

  /** Made anew for each answer, since the machine's addresses may have changed. */
  #candidates(): Address[] {
    const addresses = this.#announced ?? this.addresses.map((host): Announcement => ({ host }));
    return addresses.map(({ host, port = this.port }) => ({ host, port }));
  }
}
