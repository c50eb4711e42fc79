import { ProtocolError } from '../../alerts.ts';
import {
  type CipherSuite,
  type Group,
  type SignatureScheme,
  VERSION_CODES,
} from '../../algorithms.ts';
import { expectCertificateRequest, type ProvenPeer, selectScheme } from '../authentication.ts';
import type { HandshakeHost, HandshakeMachine } from '../machine.ts';
import { decodeCertificateRequest13 } from '../messages/certificate.ts';
import { ExtensionType, SELECTED_VERSION, SERVER_SHARE } from '../messages/extensions.ts';
import {
  decodeEncryptedExtensions,
  decodeServerHello,
  encodeClientHello,
  isHelloRetryRequest,
  NO_COMPRESSION,
  type ServerHello,
} from '../messages/hello.ts';
import {
  expectMessage,
  type HandshakeMessage,
  HandshakeType,
  unexpectedMessage,
} from '../messages/message.ts';
import {
  type ApplicationTerms,
  acceptApplicationTerms,
  agreeConnectionIds,
  checkCipherSuite,
  checkKeyShare,
  describeSecurity,
  groupNotOffered,
} from '../negotiation.ts';
import { destroyShares, type Offer } from '../offer.ts';
import { Transcript } from '../transcript.ts';
import { followRetryRequest } from './hello-retry.ts';
import { ProtectedHandshake } from './protected-handshake.ts';
import { Session13 } from './session.ts';
import type { TrafficKeys } from './traffic-keys.ts';

const { supportedVersions, keyShare, connectionId } = ExtensionType;
const { serverName, supportedGroups, useSrtp, alpn, recordSizeLimit } = ExtensionType;
const SERVER_HELLO_EXTENSIONS = [supportedVersions, keyShare, connectionId];
const ENCRYPTED_EXTENSIONS = [serverName, supportedGroups, useSrtp, alpn, recordSizeLimit];

interface Keyed {
  readonly handshake: ProtectedHandshake;
  readonly group: Group;
}

interface Negotiated extends Keyed {
  readonly terms: ApplicationTerms;
}

interface Requested extends Negotiated {
  /** The one that we will sign with. */
  readonly scheme: SignatureScheme;
}

/** Named for what comes next. */
type State =
  | { readonly awaiting: 'ServerHello'; readonly offer: Offer; readonly retried: boolean }
  | ({ readonly awaiting: 'EncryptedExtensions'; readonly offer: Offer } & Keyed)
  | ({ readonly awaiting: 'CertificateRequest' } & Negotiated)
  | ({ readonly awaiting: 'authentication' } & Requested)
  | {
      readonly awaiting: 'verdict';
      readonly handshake: ProtectedHandshake;
      readonly keys: TrafficKeys;
    };

/** The client of RFC 9846 §A.1, from the server's first hello on. */
export class Client13 implements HandshakeMachine {
  readonly #host: HandshakeHost;
  readonly #suite: CipherSuite;
  readonly #transcript: Transcript;
  #state: State;

  constructor(host: HandshakeHost, offer: Offer, sentHello: HandshakeMessage, answer: ServerHello) {
    this.#host = host;
    this.#suite = checkCipherSuite(host.settings, answer, '1.3');
    this.#transcript = new Transcript(host.settings.crypto, this.#suite);
    this.#transcript.add(sentHello);
    this.#state = { awaiting: 'ServerHello', offer, retried: false };
  }

  handleMessage(message: HandshakeMessage): void {
    this.#state = this.#next(this.#state, message);
  }

  destroy(): void {
    if ('offer' in this.#state) destroyShares(this.#state.offer);
    if ('handshake' in this.#state) this.#state.handshake.destroy();
    if ('keys' in this.#state) this.#state.keys.destroy();
  }

  #next(state: State, message: HandshakeMessage): State {
    switch (state.awaiting) {
      case 'ServerHello': {
        const hello = this.#readHello(message);
        if (!isHelloRetryRequest(hello))
          return this.#handleServerHello(state.offer, hello, message);
        if (!state.retried) return this.#handleRetryRequest(state.offer, hello, message);
        throw new ProtocolError('unexpected_message', 'a second HelloRetryRequest came');
      }
      case 'EncryptedExtensions': {
        const { offer, handshake, group } = state;
        const terms = this.#readEncryptedExtensions(offer, message);
        return { awaiting: 'CertificateRequest', handshake, group, terms };
      }
      case 'CertificateRequest':
        return {
          ...state,
          awaiting: 'authentication',
          scheme: this.#readCertificateRequest(message),
        };
      case 'authentication': {
        const peer = state.handshake.readAuthentication(message);
        return peer ? this.#handleFinished(state, peer) : state;
      }
      case 'verdict':
        throw unexpectedMessage(message, 'none');
    }
  }

  #readHello(message: HandshakeMessage): ServerHello {
    const hello = decodeServerHello(expectMessage(message, HandshakeType.ServerHello));
    if (hello.legacyVersion !== VERSION_CODES['1.2']) {
      throw new ProtocolError('protocol_version', "the server's legacy_version is not DTLS 1.2");
    }
    if (hello.extensions.get(SELECTED_VERSION) !== VERSION_CODES['1.3']) {
      throw new ProtocolError('illegal_parameter', "the server's supported_versions is not 1.3");
    }
    if (hello.cipherSuite !== this.#suite.code) {
      throw new ProtocolError('illegal_parameter', 'the server changed its cipher suite');
    }
    if (hello.sessionId.length > 0 || hello.compressionMethod !== NO_COMPRESSION) {
      throw new ProtocolError('illegal_parameter', 'the server set a session ID or compression');
    }
    return hello;
  }

  #handleRetryRequest(first: Offer, request: ServerHello, message: HandshakeMessage): State {
    const host = this.#host;
    const offer = followRetryRequest(host.settings, first, request);
    this.#transcript.collapse();
    this.#transcript.add(message);
    this.#transcript.add(
      host.addMessage(HandshakeType.ClientHello, encodeClientHello(offer.hello)),
    );
    host.sendFlight('answer');
    return { awaiting: 'ServerHello', offer, retried: true };
  }

  #handleServerHello(offer: Offer, { extensions }: ServerHello, message: HandshakeMessage): State {
    extensions.checkAnswer(offer.hello.extensions, SERVER_HELLO_EXTENSIONS);
    const answer = extensions.require(SERVER_SHARE);
    const offered = offer.shares.find(({ group }) => group.code === answer.group);
    if (!offered) throw groupNotOffered();

    this.#transcript.add(message);
    const handshake = new ProtectedHandshake(this.#host, this.#transcript, {
      suite: this.#suite,
      clientRandom: offer.hello.random,
      connectionIds: agreeConnectionIds(this.#host.settings, extensions),
      sharedSecret: checkKeyShare(offered.share.finish(answer.publicKey)),
    });
    destroyShares(offer);
    return { awaiting: 'EncryptedExtensions', offer, handshake, group: offered.group };
  }

  #readEncryptedExtensions(offer: Offer, message: HandshakeMessage): ApplicationTerms {
    const body = expectMessage(message, HandshakeType.EncryptedExtensions);
    const extensions = decodeEncryptedExtensions(body);
    extensions.checkAnswer(offer.hello.extensions, ENCRYPTED_EXTENSIONS);
    this.#transcript.add(message);
    return acceptApplicationTerms(this.#host, extensions);
  }

  #readCertificateRequest(message: HandshakeMessage): SignatureScheme {
    const schemes = decodeCertificateRequest13(expectCertificateRequest(message));
    this.#transcript.add(message);
    return selectScheme(this.#host.settings.credentials.key, schemes, '1.3');
  }

  #handleFinished(state: Requested, peer: ProvenPeer): State {
    const host = this.#host;
    const { handshake, group, terms, scheme } = state;
    const keys = handshake.deriveTrafficKeys();
    // Changing keys can still fail, and `destroy` must then find these.
    this.#state = { awaiting: 'verdict', handshake, keys };
    keys.advanceRead();
    // Our certificate goes only to a server that has been accepted.
    host.verifyCertificate(peer.chain, () => {
      handshake.authenticate(scheme);
      handshake.destroy();
      host.sendFlight('ack');
      keys.advanceWrite();
      host.establish(new Session13(host, keys, describeSecurity(this.#suite, group, peer, terms)));
    });
    return this.#state;
  }
}
