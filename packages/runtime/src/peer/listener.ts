import type { Endpoint, SealaneError } from '@sealane/wire';
import type { ListenerOptions } from '../api/options.ts';
import { Driver } from '../driver/driver.ts';
import type { DatagramSocket } from '../net/socket.ts';
import type { Settings } from '../settings.ts';
import { Admission } from './admission.ts';
import { HandshakeBudget } from './handshake-budget.ts';
import {
  type DtlsSctpPeerOptions,
  type PeerObserver,
  RuntimePeer,
  type Transport,
} from './peer.ts';

const CLOSE_TIMEOUT = 5000;

/**
 * The peers on one socket, their limits, and their close. Each stack adds only how a peer comes to
 * be: by a packet on DTLS over SCTP, and by an offer on WebRTC.
 */
export abstract class PeerListener<Carried extends Transport> {
  readonly port: number;
  readonly #driver: Driver<Carried>;
  readonly #settings: Settings;
  readonly #admission: Admission<RuntimePeer>;
  readonly #budget: HandshakeBudget<Carried>;
  readonly #peers = new Map<RuntimePeer, Carried>();
  readonly #observer: PeerObserver = {
    onConnected: (peer) => {
      this.handleConnected(peer);
      this.#endHandshake(peer);
    },
    onClosed: (peer, error) => this.#forget(peer, error),
  };
  #closed: Promise<void> | undefined;

  constructor(
    endpoint: Endpoint<Carried>,
    socket: DatagramSocket,
    settings: Settings,
    limits: ListenerOptions,
  ) {
    this.port = socket.port;
    this.#settings = settings;
    this.#admission = new Admission(limits);
    this.#budget = new HandshakeBudget(this.#admission.maxPending, settings.receiveWindow);
    this.#driver = new Driver(endpoint, socket, {
      onTransport: (transport) => this.handleTransport?.(transport),
      onReceived: (transport, length) => this.#budget.charge(transport, length),
      onFault: (error) => settings.warn(error),
    });
  }

  get addresses(): readonly string[] {
    return this.#driver.socket.addresses;
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  protected get isClosed(): boolean {
    return this.#closed !== undefined;
  }

  protected get admission(): Admission<RuntimePeer> {
    return this.#admission;
  }

  protected get peers(): Iterable<RuntimePeer> {
    return this.#peers.keys();
  }

  /** A packet has made a transport that is no peer's yet. */
  protected handleTransport?(transport: Carried): void;

  /** A throw ends the peer. */
  protected abstract handleConnected(peer: RuntimePeer): void;

  protected handleFailedHandshake?(peer: RuntimePeer, error: SealaneError): void;

  protected addPeer(transport: Carried, dtlsSctp?: DtlsSctpPeerOptions): RuntimePeer {
    const driver = this.#driver as Driver<Transport>;
    const peer = new RuntimePeer(transport, driver, this.#settings, this.#observer, dtlsSctp);
    this.#peers.set(peer, transport);
    this.#budget.open(transport, peer);
    return peer;
  }

  /** Returns whether it was under way. */
  #endHandshake(peer: RuntimePeer): boolean {
    this.#admission.endHandshake(peer);
    return this.#budget.close(this.#peers.get(peer) as Carried);
  }

  #forget(peer: RuntimePeer, error: SealaneError | undefined): void {
    const wasConnecting = this.#endHandshake(peer);
    this.#peers.delete(peer);
    this.#admission.remove(peer);
    if (wasConnecting && error && !this.isClosed) this.handleFailedHandshake?.(peer, error);
  }

  async #close(): Promise<void> {
    const peers = [...this.peers];
    const abort = (peer: RuntimePeer): void => peer.abort('the listener closed');
    const timer = setTimeout(() => peers.forEach(abort), CLOSE_TIMEOUT);
    peers.filter((peer) => peer.state === 'connecting').forEach(abort);
    await Promise.all(peers.map((peer) => peer.close()));
    clearTimeout(timer);
    await this.#driver.socket.close();
  }
}
