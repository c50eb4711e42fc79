import type { KeyShare, KeyType } from '@sealane/crypto';
import { concatBytes, EMPTY_BYTES, equalBytes } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import {
  type CipherSuite,
  codesOf,
  GROUPS,
  type Group,
  SIGNATURE_SCHEMES,
} from '../../algorithms.ts';
import {
  checkSignature,
  type PeerCertificate,
  type ProvenPeer,
  readPeerCertificate,
  selectScheme,
  sign,
} from '../authentication.ts';
import type { HandshakeHost, HandshakeMachine } from '../machine.ts';
import {
  ClientCertificateType,
  decodeCertificate,
  encodeCertificate,
  encodeCertificateRequest12,
} from '../messages/certificate.ts';
import {
  CONNECTION_ID,
  EC_POINT_FORMATS,
  EXTENDED_MASTER_SECRET,
  Extensions,
  RENEGOTIATION_INFO,
  SIGNATURE_ALGORITHMS,
  SUPPORTED_GROUPS,
  UNCOMPRESSED_POINTS,
} from '../messages/extensions.ts';
import {
  type ClientHello,
  decodeClientHello,
  encodeClientHello,
  encodeHelloVerifyRequest,
  encodeServerHello,
  markDowngrade,
  markFallback,
  NO_COMPRESSION,
  RANDOM_LENGTH,
} from '../messages/hello.ts';
import { decodeClientKeyExchange, encodeServerParameters } from '../messages/key-exchange.ts';
import {
  expectMessage,
  type HandshakeMessage,
  HandshakeType,
  unexpectedMessage,
} from '../messages/message.ts';
import {
  answerApplicationTerms,
  COOKIE_LENGTH,
  checkKeyShare,
  createServerHello,
  describeSecurity,
  selectCipherSuite,
  sharedGroups,
} from '../negotiation.ts';
import { Transcript } from '../transcript.ts';
import { MasterSecret } from './master-secret.ts';
import { renegotiationInfo } from './secure-renegotiation.ts';
import { Session12 } from './session.ts';
import { agreeTerms, keyExchangeContent, type Terms12 } from './terms.ts';

/** RFC 8422 §4 leaves the curve to us if the client lists none. P-256 is the likeliest to work. */
const ASSUMED_GROUPS = [0x0017];

interface Answered {
  readonly terms: Terms12;
  readonly group: Group;
}

interface Keyed extends Answered {
  readonly secret: MasterSecret;
}

/** Named for what comes next. A client without a certificate leaves that and `peer` undefined. */
type State =
  | { readonly awaiting: 'ClientHello' }
  | { readonly awaiting: 'second hello'; readonly first: ClientHello; readonly cookie: Uint8Array }
  | ({ readonly awaiting: 'Certificate'; readonly share: KeyShare } & Answered)
  | ({
      readonly awaiting: 'ClientKeyExchange';
      readonly share: KeyShare;
      readonly certificate: PeerCertificate | undefined;
    } & Answered)
  | ({ readonly awaiting: 'CertificateVerify'; readonly certificate: PeerCertificate } & Keyed)
  | ({ readonly awaiting: 'ChangeCipherSpec'; readonly peer: ProvenPeer | undefined } & Keyed)
  | ({ readonly awaiting: 'Finished'; readonly peer: ProvenPeer | undefined } & Keyed)
  | { readonly awaiting: 'verdict' };

/** The server of a full ECDHE handshake (RFC 5246 §7.3, RFC 8422). It always asks for a certificate. */
export class Server12 implements HandshakeMachine {
  readonly #host: HandshakeHost;
  readonly #suite: CipherSuite;
  readonly #transcript: Transcript;
  #state: State = { awaiting: 'ClientHello' };

  constructor(host: HandshakeHost, hello: ClientHello) {
    this.#host = host;
    this.#suite = selectCipherSuite(host.settings, hello, '1.2');
    this.#transcript = new Transcript(host.settings.crypto, this.#suite);
  }

  handleMessage(message: HandshakeMessage): void {
    this.#state = this.#next(this.#state, message);
  }

  handleChangeCipherSpec(): boolean {
    const state = this.#state;
    if (state.awaiting !== 'ChangeCipherSpec') return false;
    state.secret.installReadKeys();
    this.#state = { ...state, awaiting: 'Finished' };
    return true;
  }

  destroy(): void {
    if ('share' in this.#state) this.#state.share.destroy?.();
  }

  #next(state: State, message: HandshakeMessage): State {
    const { settings } = this.#host;
    switch (state.awaiting) {
      case 'ClientHello': {
        const hello = readHello(message);
        if (!settings.verifyAddress) return this.#answer(hello, message);
        return this.#demandCookie(hello, settings.crypto.randomBytes(COOKIE_LENGTH));
      }
      case 'second hello': {
        const hello = readHello(message);
        checkSameParameters(state.first, hello);
        // RFC 6347 §4.2.1: a wrong cookie counts as none.
        if (!equalBytes(hello.legacyCookie, state.cookie)) {
          return this.#demandCookie(state.first, state.cookie);
        }
        this.#host.confirmAddress();
        return this.#answer(hello, message);
      }
      case 'Certificate': {
        const certificate = this.#readCertificate(message);
        this.#transcript.add(message);
        return { ...state, awaiting: 'ClientKeyExchange', certificate };
      }
      case 'ClientKeyExchange': {
        const { terms, group, share, certificate } = state;
        const secret = this.#readKeyExchange(terms, share, message);
        if (!certificate)
          return { awaiting: 'ChangeCipherSpec', terms, group, secret, peer: undefined };
        return { awaiting: 'CertificateVerify', terms, group, certificate, secret };
      }
      case 'CertificateVerify': {
        const signed = expectMessage(message, HandshakeType.CertificateVerify);
        const peer = checkSignature(state.certificate, signed, this.#transcript.bytes(), '1.2');
        this.#transcript.add(message);
        return { ...state, awaiting: 'ChangeCipherSpec', peer };
      }
      case 'ChangeCipherSpec':
        throw unexpectedMessage(message, 'ChangeCipherSpec');
      case 'Finished':
        state.secret.readFinished(message, this.#transcript);
        if (!state.peer) this.#finish(state, undefined);
        else this.#host.verifyCertificate(state.peer.chain, () => this.#finish(state, state.peer));
        return { awaiting: 'verdict' };
      case 'verdict':
        throw unexpectedMessage(message, 'none');
    }
  }

  #demandCookie(first: ClientHello, cookie: Uint8Array): State {
    this.#host.addMessage(HandshakeType.HelloVerifyRequest, encodeHelloVerifyRequest(cookie));
    this.#host.sendFlight('nothing');
    return { awaiting: 'second hello', first, cookie };
  }

  #answer(hello: ClientHello, message: HandshakeMessage): State {
    const { settings } = this.#host;
    const { chain, key } = settings.credentials;
    const offer = hello.extensions;
    const listed = offer.get(SUPPORTED_GROUPS);
    const [group] = sharedGroups(settings, listed ?? ASSUMED_GROUPS, '1.2');
    if (listed) checkCertificateCurve(key.type, listed);
    // Without the extension, RFC 5246 §7.4.1.4.1 leaves only SHA-1.
    const scheme = selectScheme(key, offer.get(SIGNATURE_ALGORITHMS) ?? [], '1.2');
    this.#transcript.add(message);
    const terms = this.#addServerHello(hello);

    const share = settings.crypto.beginKeyExchange(group.name);
    const parameters = encodeServerParameters({ group: group.code, publicKey: share.publicKey });
    const signed = sign(key, scheme, keyExchangeContent(terms, parameters));
    const request = encodeCertificateRequest12({
      certificateTypes: Uint8Array.from(Object.values(ClientCertificateType)),
      schemes: codesOf(SIGNATURE_SCHEMES),
    });
    this.#add(HandshakeType.Certificate, encodeCertificate(chain, '1.2'));
    this.#add(HandshakeType.ServerKeyExchange, concatBytes([parameters, signed]));
    this.#add(HandshakeType.CertificateRequest, request);
    this.#add(HandshakeType.ServerHelloDone, EMPTY_BYTES);
    this.#host.sendFlight('answer');
    return { awaiting: 'Certificate', terms, group, share };
  }

  #addServerHello(hello: ClientHello): Terms12 {
    const { settings } = this.#host;
    const offer = hello.extensions;
    const randoms = { client: hello.random, server: settings.crypto.randomBytes(RANDOM_LENGTH) };
    if (settings.versions.includes('1.3')) markDowngrade(randoms.server);
    if (settings.rfc6083?.isFallback) markFallback(randoms.server);
    const { terms: application, answer } = answerApplicationTerms(this.#host, offer, '1.2');
    const terms = agreeTerms(this.#host, hello, randoms, application);

    if (terms.secureRenegotiation) {
      answer.set(RENEGOTIATION_INFO, renegotiationInfo('server', this.#host.binding));
    }
    if (offer.get(EC_POINT_FORMATS))
      answer.set(EC_POINT_FORMATS, Uint8Array.of(UNCOMPRESSED_POINTS));
    if (terms.extendedMasterSecret) answer.set(EXTENDED_MASTER_SECRET, true);
    if (terms.connectionIds.negotiated) answer.set(CONNECTION_ID, terms.connectionIds.own);
    const serverHello = createServerHello(randoms.server, this.#suite, answer);
    this.#add(HandshakeType.ServerHello, encodeServerHello(serverHello));
    return terms;
  }

  #readCertificate(message: HandshakeMessage): PeerCertificate | undefined {
    const { settings, binding } = this.#host;
    const body = expectMessage(message, HandshakeType.Certificate);
    if (!settings.rfc6083 || decodeCertificate(body, '1.2').length > 0) {
      return readPeerCertificate(settings, message, '1.2');
    }
    if (binding ? binding.isPeerAnonymous : settings.rfc6083.allowAnonymous) return undefined;
    const reason = binding
      ? 'the client had a certificate, and renegotiates without one'
      : 'the client sent no certificate: give it one, or set rfc6083AllowAnonymous';
    throw new ProtocolError('handshake_failure', reason);
  }

  #readKeyExchange(terms: Terms12, share: KeyShare, message: HandshakeMessage): MasterSecret {
    const body = expectMessage(message, HandshakeType.ClientKeyExchange);
    const preMasterSecret = checkKeyShare(share.finish(decodeClientKeyExchange(body)));
    share.destroy?.();
    this.#transcript.add(message);
    return new MasterSecret(this.#host, this.#suite, terms, this.#transcript, preMasterSecret);
  }

  #finish({ secret, group, terms }: Keyed, peer: ProvenPeer | undefined): void {
    secret.addFinished(this.#transcript);
    this.#host.sendFlight('nothing');
    const security = describeSecurity(this.#suite, group, peer, terms.application);
    this.#host.establish(new Session12(security, secret.binding({ isPeerAnonymous: !peer })));
  }

  #add(type: number, body: Uint8Array): void {
    this.#transcript.add(this.#host.addMessage(type, body));
  }
}

function readHello(message: HandshakeMessage): ClientHello {
  const hello = decodeClientHello(expectMessage(message, HandshakeType.ClientHello));
  if (hello.compressionMethods.includes(NO_COMPRESSION)) return hello;
  throw new ProtocolError('illegal_parameter', 'the client insists on compression');
}

/** RFC 8422 §5.3. An RSA or Ed25519 key has no group: the signature algorithms alone speak for it. */
function checkCertificateCurve(keyType: KeyType, listed: readonly number[]): void {
  const curve = GROUPS.find(({ name }) => name === keyType);
  if (!curve || listed.includes(curve.code)) return;
  const reason = `the client's groups do not include ${curve.name}, the curve of our certificate: add it to them, or use another kind of key`;
  throw new ProtocolError('handshake_failure', reason);
}

/** RFC 6347 §4.2.1 fixes every field but the cookie and the extensions. */
function checkSameParameters(first: ClientHello, second: ClientHello): void {
  const free = { legacyCookie: EMPTY_BYTES, extensions: new Extensions() };
  if (
    !equalBytes(encodeClientHello({ ...first, ...free }), encodeClientHello({ ...second, ...free }))
  ) {
    throw new ProtocolError('illegal_parameter', 'the second ClientHello differs from the first');
  }
}
