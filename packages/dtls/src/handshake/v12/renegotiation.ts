import { EMPTY_BYTES } from '@sealane/wire';
import { ClientOpening } from '../client-opening.ts';
import type { HandshakeHost, HandshakeMachine } from '../machine.ts';
import {
  decodeWhole,
  type HandshakeMessage,
  HandshakeType,
  unexpectedMessage,
} from '../messages/message.ts';
import { ServerOpening } from '../server-opening.ts';
import { InvitedOpening } from './invited-opening.ts';

/** Between two handshakes of RFC 6083: notes that the peer asks for another, and begins it. */
export class Renegotiation implements HandshakeMachine {
  readonly #host: HandshakeHost;
  #clientHello: HandshakeMessage | undefined;
  #hasInvited = false;

  constructor(host: HandshakeHost) {
    this.#host = host;
  }

  handleMessage(message: HandshakeMessage): void {
    const isClient = this.#host.settings.role === 'client';
    if (isClient && message.type === HandshakeType.HelloRequest) {
      decodeWhole(message.body, () => undefined);
    } else if (!isClient && message.type === HandshakeType.ClientHello && !this.#clientHello) {
      this.#clientHello = message;
    } else {
      throw unexpectedMessage(message, 'none');
    }
    this.#host.emit({ type: 'renegotiation-requested' });
  }

  begin(): void {
    const host = this.#host;
    if (host.settings.role === 'client') {
      host.continueWith(new ClientOpening(host));
    } else if (!this.#clientHello) {
      this.#invite();
    } else if (this.#hasInvited) {
      host.continueWith(new InvitedOpening(host));
    } else {
      new ServerOpening(host).handleMessage(this.#clientHello);
    }
  }

  /** RFC 5246 §7.4.1.1: it is in no transcript, and the client may ignore it. */
  #invite(): void {
    const host = this.#host;
    this.#hasInvited = true;
    // RFC 6347 §4.2.2: also after one that was ignored, or that still lies unread.
    host.restartNumbering();
    host.addMessage(HandshakeType.HelloRequest, EMPTY_BYTES);
    host.sendFlight('nothing');
  }
}
