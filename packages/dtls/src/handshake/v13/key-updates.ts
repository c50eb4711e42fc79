import { ProtocolError } from '../../alerts.ts';
import type { HandshakeHost, KeyUpdates } from '../machine.ts';
import { type HandshakeMessage, HandshakeType } from '../messages/message.ts';
import { decodeKeyUpdate, encodeKeyUpdate } from '../messages/post-handshake.ts';
import type { TrafficKeys } from './traffic-keys.ts';

/** RFC 9147 §8: one update at a time, and the new key is used only once it is acknowledged. */
export class KeyUpdater implements KeyUpdates {
  sent = 0;
  received = 0;
  readonly #host: HandshakeHost;
  readonly #keys: TrafficKeys;
  /** Requests made while one waits become one update. */
  #waiting: { readonly requestPeer: boolean } | undefined;
  #isInFlight = false;
  /** RFC 9846 §4.7.3: we may not ask again until the peer has sent a KeyUpdate. */
  #awaitsPeerUpdate = false;

  constructor(host: HandshakeHost, keys: TrafficKeys) {
    this.#host = host;
    this.#keys = keys;
  }

  request(requestPeer: boolean): void {
    this.#waiting = { requestPeer: requestPeer || this.#waiting?.requestPeer === true };
  }

  sendIfRequested(): void {
    if (!this.#waiting) return;
    const requestPeer = this.#waiting.requestPeer && !this.#awaitsPeerUpdate;
    this.#awaitsPeerUpdate ||= requestPeer;
    this.#waiting = undefined;
    this.#isInFlight = true;
    this.#host.addMessage(HandshakeType.KeyUpdate, encodeKeyUpdate(requestPeer));
    this.#host.sendFlight('ack');
    this.sent++;
  }

  handleFlightAcknowledged(): void {
    if (!this.#isInFlight) return;
    this.#isInFlight = false;
    this.#keys.advanceWrite();
    this.#host.emit({ type: 'keys-updated' });
  }

  handleKeyUpdate({ epoch, body }: HandshakeMessage): void {
    if (epoch !== this.#keys.readEpoch) {
      throw new ProtocolError('unexpected_message', 'a KeyUpdate came under keys already replaced');
    }
    const isRequested = decodeKeyUpdate(body);
    this.#keys.advanceRead();
    this.#awaitsPeerUpdate = false;
    this.received++;
    if (!isRequested) return;
    // DTLS over SCTP §4.8.2: the association has to drain first, which only the caller can see.
    if (this.#host.settings.overSctp) this.#host.emit({ type: 'key-update-requested' });
    else this.request(false);
  }
}
