import { LANES, type LaneName, PROTOCOL } from '@sealane/envelope';
import { disconnected, errorFrom, SealaneError, unreachable } from '../errors.ts';
import { ignore, type Timer } from '../support.ts';
import type { PeerConnection } from '../types.ts';
import type { Link, LinkListener, Target } from './link.ts';

/** What is used of WebRTC, so that this compiles with and without the DOM's types. */
interface Peer {
  readonly connectionState: string;
  onconnectionstatechange(): void;
  createDataChannel(label: string, options: object): DataChannel;
  createOffer(): Promise<{ sdp: string }>;
  setLocalDescription(description: object): Promise<void>;
  setRemoteDescription(description: object): Promise<void>;
  close(): void;
}

interface DataChannel {
  binaryType: string;
  readonly bufferedAmount: number;
  bufferedAmountLowThreshold: number;
  readonly readyState: string;
  onbufferedamountlow(): void;
  onmessage(event: { data: ArrayBuffer }): void;
  onclose(): void;
  send(data: Uint8Array): void;
}

export type PeerClass = new (configuration?: object) => Peer;

/** A browser throws once about 16 MiB wait in a channel, so a long message is fed to it. */
const HIGH_WATER = 1024 * 1024;

const page = globalThis as Partial<EventTarget>;

export function webRtcFailed(cause?: unknown): SealaneError {
  const message = 'WebRTC is missing or did not connect: UDP may be blocked';
  return new SealaneError('ERR_WEBRTC_FAILED', message, { cause });
}

export class WebRtcLink implements Link {
  readonly transport = 'webrtc';
  readonly #peer: Peer;
  readonly #channels = {} as Record<LaneName, DataChannel>;
  readonly #target: Target;
  readonly #closing = new AbortController();
  /** The parts that wait for room in the reliable channel. */
  readonly #waiting: Uint8Array[] = [];
  #location: URL | undefined;
  #timer: Timer | undefined;
  #hasConnected = false;

  /** `patience` is how long after the answer the first message may take. */
  constructor(peer: Peer, target: Target, patience: number, listener: LinkListener) {
    this.#peer = peer;
    this.#target = target;
    const fail = (): void => listener.onClose(this.#hasConnected ? disconnected() : webRtcFailed());
    peer.onconnectionstatechange = () => peer.connectionState === 'failed' && fail();
    // A tab that closes tells its peer nothing, and would stay in its rooms until consent expires.
    const leave = (): void => listener.onClose(disconnected());
    page.addEventListener?.('pagehide', leave, { signal: this.#closing.signal });

    for (const lane of LANES) {
      const delivery = lane === 'unreliable' && { ordered: false, maxRetransmits: 0 };
      const channel = peer.createDataChannel(lane, { protocol: PROTOCOL, ...delivery });
      this.#channels[lane] = channel;
      channel.binaryType = 'arraybuffer';
      channel.onmessage = ({ data }) => {
        this.#hasConnected = true;
        clearTimeout(this.#timer);
        listener.onPart(lane, new Uint8Array(data));
      };
    }
    const { reliable } = this.#channels;
    // The gateway's last words come on this one, so the others may close before it.
    reliable.onclose = fail;
    reliable.bufferedAmountLowThreshold = HIGH_WATER / 2;
    reliable.onbufferedamountlow = () => this.#feed();

    this.#signal().then(
      () => {
        if (this.#hasConnected || this.#closing.signal.aborted) return;
        this.#timer = setTimeout(fail, patience);
      },
      (error) => listener.onClose(error instanceof SealaneError ? error : webRtcFailed(error)),
    );
  }

  get peerConnection(): PeerConnection {
    return this.#peer as object as PeerConnection;
  }

  bufferedAmount(lane: LaneName): number {
    return this.#channelFor(lane).bufferedAmount;
  }

  send(lane: LaneName, part: Uint8Array): void {
    const channel = this.#channelFor(lane);
    if (channel === this.#channels.reliable) this.#waiting.push(part);
    else channel.send(part);
    this.#feed();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#waiting.length = 0;
    this.#closing.abort();
    this.#peer.close();
    if (!this.#location) return;
    // This frees the peer if UDP no longer passes. If it fails too, the gateway's timeout does.
    const headers = this.#authorization();
    fetch(this.#location, { method: 'DELETE', headers, keepalive: true }).catch(ignore);
  }

  #feed(): void {
    const { reliable } = this.#channels;
    while (this.#waiting.length > 0 && reliable.bufferedAmount < HIGH_WATER) {
      if (reliable.readyState !== 'open') return;
      reliable.send(this.#waiting[0]);
      this.#waiting.shift();
    }
  }

  #channelFor(lane: LaneName): DataChannel {
    const channel = this.#channels[lane];
    return channel.readyState === 'open' ? channel : this.#channels.reliable;
  }

  async #signal(): Promise<void> {
    // The gateway learns our address from our checks, so the offer need not wait for candidates.
    const offer = await this.#peer.createOffer();
    await this.#peer.setLocalDescription(offer);
    const sdp = await this.#post(offer.sdp).catch((error) => {
      throw error instanceof SealaneError ? error : unreachable(error);
    });
    await this.#peer.setRemoteDescription({ type: 'answer', sdp });
  }

  async #post(offer: string): Promise<string> {
    const url = new URL('v1/peers', this.#target.base);
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/sdp', ...this.#authorization() },
      body: offer,
      signal: this.#closing.signal,
    });
    if (!response.ok) {
      const refusal = (await response.json()) as SealaneError;
      throw typeof refusal.code === 'string' ? errorFrom(refusal) : refusal;
    }
    const location = new URL(response.headers.get('location') ?? '', url);
    // The token goes to no other host.
    if (location.origin === url.origin) this.#location = location;
    return response.text();
  }

  #authorization(): Record<string, string> {
    const token = this.#target.token();
    return token ? { authorization: `Bearer ${token}` } : {};
  }
}
