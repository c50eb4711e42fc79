import type { SecurityOptions } from './options.ts';
import type { Peer } from './peer.ts';

/**
 * A DTLS over SCTP server. Iterating gives peers that are authenticated and connected, and ends
 * once the listener has closed. Refused handshakes go to `onWarning`.
 */
export interface Listener extends AsyncIterable<Peer> {
  readonly port: number;
  /** The IP addresses that are bound. */
  readonly addresses: readonly string[];
  /** When our own certificate expires. It follows `updateCertificates`. */
  readonly certificateExpiry: Date;

  /**
   * Replaces the given options and keeps the others: for new peers at once, and for connected ones
   * from their next rekey. If it throws, nothing has changed.
   *
   * @example
   * listener.updateCertificates({ crl: await readFile('revoked.pem') });
   */
  updateCertificates(options: Partial<SecurityOptions>): void;

  /** Closes every peer, aborts those that are left after 5 seconds, and frees the port. */
  close(): Promise<void>;
}

/** An ICE-lite WebRTC server, with every peer on one UDP port. The signalling is yours. */
export interface WebRtcListener {
  readonly port: number;
  /** The IP addresses that are bound. */
  readonly addresses: readonly string[];

  /**
   * Answers an SDP offer. The peer is still connecting, and closes by itself if it never connects.
   * Throws `ERR_SDP_INVALID`, `ERR_TOO_MANY_PEERS`, `ERR_TOO_MANY_PENDING_PEERS` or
   * `ERR_LISTENER_CLOSED`. `from` is the IP address that the offer came from: with it, one address
   * cannot keep all of `maxPendingPeers` from the others.
   */
  answer(offer: string, options?: { from?: string | undefined }): { sdp: string; peer: Peer };

  /** Closes every peer, aborts those that are left after 5 seconds, and frees the port. */
  close(): Promise<void>;
}
