import { ProtocolError } from '../alerts.ts';
import { VERSION_CODES } from '../algorithms.ts';
import type { DtlsVersion } from '../types.ts';
import type { HandshakeHost, HandshakeMachine } from './machine.ts';
import { OFFERED_VERSIONS } from './messages/extensions.ts';
import { type ClientHello, decodeClientHello } from './messages/hello.ts';
import { expectMessage, type HandshakeMessage, HandshakeType } from './messages/message.ts';
import { Server12 } from './v12/server.ts';
import { Server13 } from './v13/server.ts';

/** A server until a ClientHello lets it choose a version. */
export class ServerOpening implements HandshakeMachine {
  readonly #host: HandshakeHost;

  constructor(host: HandshakeHost) {
    this.#host = host;
  }

  handleMessage(message: HandshakeMessage): void {
    const host = this.#host;
    const hello = decodeClientHello(expectMessage(message, HandshakeType.ClientHello));
    const machine =
      selectVersion(host.settings.versions, hello) === '1.3'
        ? new Server13(host, hello)
        : new Server12(host, hello);
    host.continueWith(machine);
    machine.handleMessage(message);
  }
}

/** RFC 9846 §4.3.1. */
function selectVersion(allowed: readonly DtlsVersion[], hello: ClientHello): DtlsVersion {
  // Without the extension, a hello names its newest version, and newer ones have lower numbers.
  const reaches12 =
    hello.legacyVersion >> 8 === 0xfe && hello.legacyVersion <= VERSION_CODES['1.2'];
  const offered =
    hello.extensions.get(OFFERED_VERSIONS) ?? (reaches12 ? [VERSION_CODES['1.2']] : []);
  const version = allowed.find((candidate) => offered.includes(VERSION_CODES[candidate]));
  if (version) return version;
  throw new ProtocolError('protocol_version', `the client lacks DTLS ${allowed.join(' and ')}`);
}
