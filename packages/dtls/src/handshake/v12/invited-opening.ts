import { equalBytes } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import type { HandshakeHost, HandshakeMachine } from '../machine.ts';
import { decodeClientHello, encodeHelloVerifyRequest } from '../messages/hello.ts';
import { expectMessage, type HandshakeMessage, HandshakeType } from '../messages/message.ts';
import { COOKIE_LENGTH } from '../negotiation.ts';
import { ServerOpening } from '../server-opening.ts';

/**
 * A server that has sent a HelloRequest and got a ClientHello. OpenSSL counts the request only if it
 * read that before it began to renegotiate, so it awaits message_seq 1 or 0, and nothing in its hello
 * shows which. A HelloVerifyRequest goes under each number. The client drops the first if it is old,
 * and either way awaits number 2 once it has answered the second.
 */
export class InvitedOpening implements HandshakeMachine {
  readonly #host: HandshakeHost;
  readonly #cookie: Uint8Array;
  #hasSkippedHello = false;

  constructor(host: HandshakeHost) {
    this.#host = host;
    host.restartNumbering();
    this.#askForHello();
    this.#cookie = this.#askForHello();
    host.sendFlight('nothing');
  }

  handleMessage(message: HandshakeMessage): void {
    const hello = decodeClientHello(expectMessage(message, HandshakeType.ClientHello));
    if (equalBytes(hello.legacyCookie, this.#cookie)) {
      new ServerOpening(this.#host).handleMessage(message);
    } else if (this.#hasSkippedHello) {
      throw new ProtocolError('illegal_parameter', 'the client does not return our cookie');
    } else {
      this.#hasSkippedHello = true;
    }
  }

  #askForHello(): Uint8Array {
    const cookie = this.#host.settings.crypto.randomBytes(COOKIE_LENGTH);
    this.#host.addMessage(HandshakeType.HelloVerifyRequest, encodeHelloVerifyRequest(cookie));
    return cookie;
  }
}
