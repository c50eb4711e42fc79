import { ProtocolError } from '../alerts.ts';
import { VERSION_CODES } from '../algorithms.ts';
import type { HandshakeHost, HandshakeMachine } from './machine.ts';
import { SELECTED_VERSION } from './messages/extensions.ts';
import {
  decodeHelloVerifyRequest,
  decodeServerHello,
  encodeClientHello,
  isHelloRetryRequest,
  isMarkedDowngrade,
  isMarkedFallback,
  type ServerHello,
} from './messages/hello.ts';
import { expectMessage, type HandshakeMessage, HandshakeType } from './messages/message.ts';
import { createOffer, destroyShares, type Offer } from './offer.ts';
import { Client12 } from './v12/client.ts';
import { Client13 } from './v13/client.ts';

/** RFC 6347 §4.2.1: a server that changes its cookie secret may ask more than once. */
const MAX_VERIFY_REQUESTS = 3;

/** A client from its hello until the server has chosen a version. */
export class ClientOpening implements HandshakeMachine {
  readonly #host: HandshakeHost;
  #offer: Offer;
  #sentHello: HandshakeMessage;
  #verifyRequests = 0;

  constructor(host: HandshakeHost) {
    this.#host = host;
    this.#offer = createOffer(host.settings, host.binding);
    this.#sentHello = this.#sendHello();
  }

  handleMessage(message: HandshakeMessage): void {
    if (message.type === HandshakeType.HelloVerifyRequest) {
      this.#handleVerifyRequest(message);
      return;
    }
    const hello = decodeServerHello(expectMessage(message, HandshakeType.ServerHello));
    if (isHelloRetryRequest(hello) || hello.extensions.get(SELECTED_VERSION) !== undefined) {
      this.#beginDtls13(hello, message);
    } else {
      this.#beginDtls12(hello, message);
    }
  }

  destroy(): void {
    destroyShares(this.#offer);
  }

  #sendHello(): HandshakeMessage {
    const body = encodeClientHello(this.#offer.hello);
    const message = this.#host.addMessage(HandshakeType.ClientHello, body);
    this.#host.sendFlight('answer');
    return message;
  }

  #handleVerifyRequest({ body }: HandshakeMessage): void {
    this.#requireDtls12();
    if (++this.#verifyRequests > MAX_VERIFY_REQUESTS) {
      throw new ProtocolError('unexpected_message', 'the server keeps refusing its own cookie');
    }
    const hello = { ...this.#offer.hello, legacyCookie: decodeHelloVerifyRequest(body) };
    this.#offer = { ...this.#offer, hello };
    this.#sentHello = this.#sendHello();
  }

  #beginDtls13(hello: ServerHello, message: HandshakeMessage): void {
    // RFC 9846 §4.2.3.
    if (this.#host.binding) {
      throw new ProtocolError('protocol_version', 'the server changes version in a renegotiation');
    }
    // RFC 9147 §5.2: a DTLS 1.3 server sends no HelloVerifyRequest.
    if (!this.#host.settings.versions.includes('1.3') || this.#verifyRequests > 0) {
      throw new ProtocolError('illegal_parameter', 'the server cannot choose DTLS 1.3 here');
    }
    const client = new Client13(this.#host, this.#offer, this.#sentHello, hello);
    this.#host.continueWith(client);
    client.handleMessage(message);
  }

  #beginDtls12(hello: ServerHello, message: HandshakeMessage): void {
    if (hello.legacyVersion !== VERSION_CODES['1.2']) {
      throw new ProtocolError('protocol_version', 'the server speaks neither DTLS 1.3 nor 1.2');
    }
    this.#requireDtls12();
    if (this.#host.settings.versions.includes('1.3') && isMarkedDowngrade(hello.random)) {
      const reason = 'both sides have DTLS 1.3, but something on the path forced a downgrade';
      throw new ProtocolError('illegal_parameter', reason);
    }
    if (this.#host.settings.rfc6083?.isFallback && isMarkedFallback(hello.random)) {
      const reason =
        'both sides have the newer DTLS over SCTP, but something on the path forced RFC 6083';
      throw new ProtocolError('inappropriate_fallback', reason);
    }
    destroyShares(this.#offer);
    const hellos = [this.#sentHello, message];
    this.#host.continueWith(new Client12(this.#host, this.#offer.hello, hello, hellos));
  }

  #requireDtls12(): void {
    if (this.#host.settings.versions.includes('1.2')) return;
    throw new ProtocolError('protocol_version', 'the server lacks DTLS 1.3, and 1.2 is turned off');
  }
}
