import type { Peer } from '../api/peer.ts';
import type { DatagramSocket } from '../net/socket.ts';

const CLOSE_TIMEOUT = 5000;

/** The peers on a listener's socket, which close together with it. */
export class PeerGroup<Member extends Peer> {
  readonly peers = new Set<Member>();
  readonly #socket: DatagramSocket;
  #closed: Promise<void> | undefined;

  constructor(socket: DatagramSocket) {
    this.#socket = socket;
  }

  get isClosed(): boolean {
    return this.#closed !== undefined;
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    const peers = [...this.peers];
    const abort = (peer: Peer): void => peer.abort('the listener closed');
    const timer = setTimeout(() => peers.forEach(abort), CLOSE_TIMEOUT);
    peers.filter((peer) => peer.state === 'connecting').forEach(abort);
    await Promise.all(peers.map((peer) => peer.close()));
    clearTimeout(timer);
    await this.#socket.close();
  }
}
