import { ProtocolError } from '../../alerts.ts';
import type { CipherSuite, Group, SignatureScheme } from '../../algorithms.ts';
import type { DtlsSecurity } from '../../types.ts';
import {
  checkSignature,
  expectCertificateRequest,
  type PeerCertificate,
  type ProvenPeer,
  readPeerCertificate,
  selectScheme,
  sign,
} from '../authentication.ts';
import type { HandshakeHost, HandshakeMachine } from '../machine.ts';
import {
  ClientCertificateType,
  decodeCertificateRequest12,
  encodeCertificate,
} from '../messages/certificate.ts';
import { ExtensionType } from '../messages/extensions.ts';
import { type ClientHello, NO_COMPRESSION, type ServerHello } from '../messages/hello.ts';
import { decodeServerKeyExchange, encodeClientKeyExchange } from '../messages/key-exchange.ts';
import {
  decodeWhole,
  expectMessage,
  type HandshakeMessage,
  HandshakeType,
  unexpectedMessage,
} from '../messages/message.ts';
import {
  acceptApplicationTerms,
  checkCipherSuite,
  checkKeyShare,
  describeSecurity,
  groupNotOffered,
} from '../negotiation.ts';
import { Transcript } from '../transcript.ts';
import { MasterSecret } from './master-secret.ts';
import { Session12 } from './session.ts';
import { agreeTerms, keyExchangeContent, type Terms12 } from './terms.ts';

const SERVER_HELLO_EXTENSIONS = [
  ExtensionType.serverName,
  // No RFC has a server answer this one, but some do, and it says nothing that we use.
  ExtensionType.supportedGroups,
  ExtensionType.ecPointFormats,
  ExtensionType.useSrtp,
  ExtensionType.alpn,
  ExtensionType.extendedMasterSecret,
  ExtensionType.recordSizeLimit,
  ExtensionType.connectionId,
  ExtensionType.renegotiationInfo,
];

interface Signed {
  readonly peer: ProvenPeer;
  readonly group: Group;
  readonly serverShare: Uint8Array;
}

interface Requested extends Signed {
  /** The one that we will sign with, if the server wants our certificate. */
  readonly scheme: SignatureScheme | undefined;
}

interface Keyed {
  readonly secret: MasterSecret;
  readonly security: DtlsSecurity;
}

/** Named for what comes next. */
type State =
  | { readonly awaiting: 'Certificate' }
  | { readonly awaiting: 'ServerKeyExchange'; readonly certificate: PeerCertificate }
  | ({ readonly awaiting: 'CertificateRequest' } & Signed)
  | ({ readonly awaiting: 'ServerHelloDone' } & Requested)
  | { readonly awaiting: 'verdict' }
  | ({ readonly awaiting: 'ChangeCipherSpec'; readonly hadTicket?: true } & Keyed)
  | ({ readonly awaiting: 'Finished' } & Keyed);

/** The client of a full ECDHE handshake (RFC 5246 §7.3, RFC 8422), after the ServerHello. */
export class Client12 implements HandshakeMachine {
  readonly #host: HandshakeHost;
  readonly #suite: CipherSuite;
  readonly #terms: Terms12;
  readonly #transcript: Transcript;
  readonly #cookie: Uint8Array;
  #state: State = { awaiting: 'Certificate' };

  /** `messages` are the two hellos as they were sent. */
  constructor(
    host: HandshakeHost,
    offer: ClientHello,
    answer: ServerHello,
    messages: readonly HandshakeMessage[],
  ) {
    const { settings } = host;
    const { extensions } = answer;
    if (answer.compressionMethod !== NO_COMPRESSION) {
      throw new ProtocolError('illegal_parameter', 'the server chose compression');
    }
    extensions.checkAnswer(offer.extensions, SERVER_HELLO_EXTENSIONS);
    const randoms = { client: offer.random, server: answer.random };
    this.#host = host;
    this.#cookie = offer.legacyCookie;
    this.#suite = checkCipherSuite(settings, answer, '1.2');
    this.#terms = agreeTerms(host, answer, randoms, acceptApplicationTerms(host, extensions));
    this.#transcript = new Transcript(settings.crypto, this.#suite);
    for (const message of messages) this.#transcript.add(message);
  }

  handleMessage(message: HandshakeMessage): void {
    const state = this.#state;
    if (state.awaiting === 'Finished') {
      state.secret.readFinished(message, this.#transcript);
      const binding = state.secret.binding({ cookie: this.#cookie });
      this.#host.establish(new Session12(state.security, binding));
    } else {
      this.#transcript.add(message);
      this.#state = this.#next(state, message);
    }
  }

  handleChangeCipherSpec(): boolean {
    const state = this.#state;
    if (state.awaiting !== 'ChangeCipherSpec') return false;
    state.secret.installReadKeys();
    this.#state = { ...state, awaiting: 'Finished' };
    return true;
  }

  #next(state: State, message: HandshakeMessage): State {
    switch (state.awaiting) {
      case 'Certificate':
        return { awaiting: 'ServerKeyExchange', certificate: this.#readCertificate(message) };
      case 'ServerKeyExchange':
        return {
          awaiting: 'CertificateRequest',
          ...this.#readKeyExchange(state.certificate, message),
        };
      case 'CertificateRequest':
        // RFC 6083 leaves it to the server whether it wants to know its client.
        if (this.#host.settings.rfc6083 && message.type === HandshakeType.ServerHelloDone) {
          return this.#next({ ...state, awaiting: 'ServerHelloDone', scheme: undefined }, message);
        }
        return { ...state, awaiting: 'ServerHelloDone', scheme: this.#readRequest(message) };
      case 'ServerHelloDone':
        decodeWhole(expectMessage(message, HandshakeType.ServerHelloDone), () => undefined);
        this.#host.verifyCertificate(state.peer.chain, () => this.#sendFlight(state));
        return { awaiting: 'verdict' };
      default:
        // We resume no session, so a ticket (RFC 5077 §3.3) only joins the transcript.
        if (state.awaiting === 'ChangeCipherSpec' && !state.hadTicket && this.#isTicket(message)) {
          return { ...state, hadTicket: true };
        }
        throw unexpectedMessage(message, 'ChangeCipherSpec');
    }
  }

  #isTicket({ type }: HandshakeMessage): boolean {
    return type === HandshakeType.NewSessionTicket && this.#host.settings.rfc6083 !== undefined;
  }

  #readCertificate(message: HandshakeMessage): PeerCertificate {
    const certificate = readPeerCertificate(this.#host.settings, message, '1.2');
    if (!this.#suite.keyTypes.includes(certificate.key.type)) {
      const reason = "the server's key does not fit the cipher suite that it chose";
      throw new ProtocolError('unsupported_certificate', reason);
    }
    return certificate;
  }

  #readKeyExchange(certificate: PeerCertificate, message: HandshakeMessage): Signed {
    const exchange = decodeServerKeyExchange(
      expectMessage(message, HandshakeType.ServerKeyExchange),
    );
    const group = this.#host.settings.groups.find(({ code }) => code === exchange.group);
    if (!group?.versions.includes('1.2')) throw groupNotOffered();
    const content = keyExchangeContent(this.#terms, exchange.parameters);
    const peer = checkSignature(certificate, exchange.signed, content, '1.2');
    return { peer, group, serverShare: exchange.publicKey };
  }

  #readRequest(message: HandshakeMessage): SignatureScheme {
    const { key } = this.#host.settings.credentials;
    const request = decodeCertificateRequest12(expectCertificateRequest(message));
    const { rsaSign, ecdsaSign } = ClientCertificateType;
    if (!request.certificateTypes.includes(key.type.startsWith('rsa') ? rsaSign : ecdsaSign)) {
      throw new ProtocolError('handshake_failure', `the server takes no ${key.type} certificate`);
    }
    return selectScheme(key, request.schemes, '1.2');
  }

  #sendFlight({ peer, group, serverShare, scheme }: Requested): void {
    const host = this.#host;
    const transcript = this.#transcript;
    const { crypto, credentials } = host.settings;
    const share = checkKeyShare(crypto.answerKeyExchange(group.name, serverShare));

    if (scheme) this.#add(HandshakeType.Certificate, encodeCertificate(credentials.chain, '1.2'));
    this.#add(HandshakeType.ClientKeyExchange, encodeClientKeyExchange(share.publicKey));
    const secret = new MasterSecret(host, this.#suite, this.#terms, transcript, share.secret);
    if (scheme) {
      this.#add(HandshakeType.CertificateVerify, sign(credentials.key, scheme, transcript.bytes()));
    }
    secret.addFinished(transcript);
    host.sendFlight('answer');

    const security = describeSecurity(this.#suite, group, peer, this.#terms.application);
    this.#state = { awaiting: 'ChangeCipherSpec', secret, security };
  }

  #add(type: number, body: Uint8Array): void {
    this.#transcript.add(this.#host.addMessage(type, body));
  }
}
