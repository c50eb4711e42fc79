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

/** Between two handshakes of RFC 6083: notes that the peer asks for another, and begins it. */
export class Renegotiation implements HandshakeMachine {
  readonly #host: HandshakeHost;
  #clientHello: HandshakeMessage | undefined;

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
    } else if (this.#clientHello) {
      new ServerOpening(host).handleMessage(this.#clientHello);
    } else {
      // RFC 5246 §7.4.1.1: it is in no transcript, and the client may ignore it.
      host.addMessage(HandshakeType.HelloRequest, EMPTY_BYTES);
      host.sendFlight('nothing');
    }
  }
}
