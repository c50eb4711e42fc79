import { closedError } from '@sealane/session';
import type { SealaneError } from '@sealane/wire';
import type { Peer } from '../api/peer.ts';
import { defer, onAbort } from '../async/promises.ts';
import type { DatagramSocket } from '../net/socket.ts';
import type { PeerObserver } from './peer.ts';

/** Watches a peer that has a socket to itself, and closes the socket after it. */
export class ClientConnection implements PeerObserver {
  readonly #socket: DatagramSocket;
  readonly #connected = defer<void>();

  constructor(socket: DatagramSocket) {
    this.#socket = socket;
  }

  /** Waits for the peer to connect. If the signal aborts first, so does the peer. */
  async established(peer: Peer, signal: AbortSignal | undefined): Promise<Peer> {
    const stopListening = onAbort(signal, (reason) => {
      this.#connected.reject(reason);
      peer.abort('the client gave up connecting');
    });
    try {
      await this.#connected.promise;
      return peer;
    } finally {
      stopListening();
    }
  }

  onConnected(): void {
    this.#connected.resolve();
  }

  onClosed(_peer: Peer, error: SealaneError | undefined): void {
    this.#connected.reject(error ?? closedError('closed'));
    void this.#socket.close();
  }
}
