import { equalBytes } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import {
  type CipherSuite,
  codesOf,
  type Group,
  SIGNATURE_SCHEMES,
  VERSION_CODES,
} from '../../algorithms.ts';
import { type ProvenPeer, selectScheme } from '../authentication.ts';
import type { HandshakeHost, HandshakeMachine } from '../machine.ts';
import { encodeCertificateRequest13 } from '../messages/certificate.ts';
import {
  CLIENT_SHARES,
  CONNECTION_ID,
  Extensions,
  ExtensionType,
  SELECTED_VERSION,
  SERVER_SHARE,
  SIGNATURE_ALGORITHMS,
  SUPPORTED_GROUPS,
} from '../messages/extensions.ts';
import {
  type ClientHello,
  decodeClientHello,
  encodeEncryptedExtensions,
  encodeServerHello,
  NO_COMPRESSION,
  RANDOM_LENGTH,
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
  agreeConnectionIds,
  answerApplicationTerms,
  COOKIE_LENGTH,
  checkKeyShare,
  createServerHello,
  describeSecurity,
  selectCipherSuite,
  sharedGroups,
} from '../negotiation.ts';
import { Transcript } from '../transcript.ts';
import { checkSecondHello, createRetryRequest, type RetryDemand } from './hello-retry.ts';
import { ProtectedHandshake } from './protected-handshake.ts';
import { Session13 } from './session.ts';
import type { TrafficKeys } from './traffic-keys.ts';

interface Answered {
  readonly handshake: ProtectedHandshake;
  readonly keys: TrafficKeys;
  readonly group: Group;
  readonly terms: ApplicationTerms;
}

/** Named for what comes next. */
type State =
  | { readonly awaiting: 'ClientHello' }
  | { readonly awaiting: 'second hello'; readonly first: ClientHello; readonly demand: RetryDemand }
  | ({ readonly awaiting: 'authentication' } & Answered)
  | ({ readonly awaiting: 'verdict' } & Answered);

/** The server of RFC 9846 §A.2, which always asks for a certificate. */
export class Server13 implements HandshakeMachine {
  readonly #host: HandshakeHost;
  readonly #suite: CipherSuite;
  readonly #transcript: Transcript;
  #state: State = { awaiting: 'ClientHello' };

  constructor(host: HandshakeHost, hello: ClientHello) {
    this.#host = host;
    this.#suite = selectCipherSuite(host.settings, hello, '1.3');
    this.#transcript = new Transcript(host.settings.crypto, this.#suite);
  }

  handleMessage(message: HandshakeMessage): void {
    this.#state = this.#next(this.#state, message);
  }

  destroy(): void {
    if (!('handshake' in this.#state)) return;
    this.#state.handshake.destroy();
    this.#state.keys.destroy();
  }

  #next(state: State, message: HandshakeMessage): State {
    switch (state.awaiting) {
      case 'ClientHello': {
        const hello = this.#readHello(message);
        // RFC 9147 §5.1: this tells the client to start over without it.
        if (hello.extensions.raw.has(ExtensionType.cookie)) {
          throw new ProtocolError('illegal_parameter', 'the client has a cookie that is not ours');
        }
        return this.#handleHello(hello, this.#host.settings.verifyAddress);
      }
      case 'second hello': {
        const hello = this.#readHello(message);
        checkSecondHello(state.first, hello, state.demand);
        this.#host.confirmAddress();
        return this.#handleHello(hello, false);
      }
      case 'authentication': {
        const peer = state.handshake.readAuthentication(message);
        return peer ? this.#handleFinished(state, peer) : state;
      }
      case 'verdict':
        throw unexpectedMessage(message, 'none');
    }
  }

  /** RFC 9147 §5.3. */
  #readHello(message: HandshakeMessage): ClientHello {
    const hello = decodeClientHello(expectMessage(message, HandshakeType.ClientHello));
    if (hello.legacyVersion !== VERSION_CODES['1.2']) {
      throw new ProtocolError('protocol_version', "the client's legacy_version is not DTLS 1.2");
    }
    if (
      hello.legacyCookie.length > 0 ||
      !equalBytes(hello.compressionMethods, Uint8Array.of(NO_COMPRESSION))
    ) {
      throw new ProtocolError('illegal_parameter', 'the client set a legacy cookie or compression');
    }
    checkPreSharedKey(hello.extensions);
    this.#transcript.add(message);
    return hello;
  }

  #handleHello(hello: ClientHello, needsCookie: boolean): State {
    const { settings } = this.#host;
    const { group, publicKey } = this.#selectShare(hello.extensions);
    if (publicKey && !needsCookie) return this.#answer(hello, group, publicKey);

    const demand = {
      group: publicKey ? undefined : group,
      cookie: needsCookie ? settings.crypto.randomBytes(COOKIE_LENGTH) : undefined,
    };
    this.#transcript.collapse();
    this.#addHello(createRetryRequest(this.#suite, demand));
    this.#host.sendFlight('nothing');
    return { awaiting: 'second hello', first: hello, demand };
  }

  /** A group whose share is there saves a round trip, so it beats one that we like more. */
  #selectShare(extensions: Extensions): { group: Group; publicKey?: Uint8Array } {
    const offered = extensions.require(SUPPORTED_GROUPS);
    const unused = new Set(offered);
    const shares = extensions.require(CLIENT_SHARES);
    if (!shares.every(({ group }) => unused.delete(group))) {
      throw new ProtocolError(
        'illegal_parameter',
        'a key share is repeated or for no group listed',
      );
    }
    const groups = sharedGroups(this.#host.settings, offered, '1.3');
    for (const group of groups) {
      const share = shares.find((candidate) => candidate.group === group.code);
      if (share) return { group, publicKey: share.publicKey };
    }
    return { group: groups[0] };
  }

  #answer(hello: ClientHello, group: Group, clientShare: Uint8Array): State {
    const host = this.#host;
    const { crypto, credentials } = host.settings;
    const offer = hello.extensions;
    const scheme = selectScheme(credentials.key, offer.require(SIGNATURE_ALGORITHMS), '1.3');
    const connectionIds = agreeConnectionIds(host.settings, offer);
    const { terms, answer } = answerApplicationTerms(host, offer, '1.3');
    const { publicKey, secret } = checkKeyShare(crypto.answerKeyExchange(group.name, clientShare));

    const extensions = new Extensions()
      .set(SELECTED_VERSION, VERSION_CODES['1.3'])
      .set(SERVER_SHARE, { group: group.code, publicKey })
      .set(CONNECTION_ID, connectionIds.negotiated ? connectionIds.own : undefined);
    this.#addHello(createServerHello(crypto.randomBytes(RANDOM_LENGTH), this.#suite, extensions));

    const handshake = new ProtectedHandshake(host, this.#transcript, {
      suite: this.#suite,
      clientRandom: hello.random,
      sharedSecret: secret,
      connectionIds,
    });
    const request = encodeCertificateRequest13(codesOf(SIGNATURE_SCHEMES));
    handshake.add(HandshakeType.EncryptedExtensions, encodeEncryptedExtensions(answer));
    handshake.add(HandshakeType.CertificateRequest, request);
    handshake.authenticate(scheme);
    host.sendFlight('answer');

    const keys = handshake.deriveTrafficKeys();
    keys.advanceWrite();
    return { awaiting: 'authentication', handshake, keys, group, terms };
  }

  #addHello(hello: ServerHello): void {
    this.#transcript.add(
      this.#host.addMessage(HandshakeType.ServerHello, encodeServerHello(hello)),
    );
  }

  #handleFinished(state: Answered, peer: ProvenPeer): State {
    const host = this.#host;
    const { handshake, keys, group, terms } = state;
    handshake.destroy();
    keys.advanceRead();
    host.verifyCertificate(peer.chain, () => {
      host.establish(new Session13(host, keys, describeSecurity(this.#suite, group, peer, terms)));
    });
    return { ...state, awaiting: 'verdict' };
  }
}

/** RFC 9846 §4.3.9, §4.3.11: the offer is ignored, but has to be well formed. */
function checkPreSharedKey({ raw }: Extensions): void {
  if (!raw.has(ExtensionType.preSharedKey)) return;
  if ([...raw.keys()].at(-1) !== ExtensionType.preSharedKey) {
    throw new ProtocolError('illegal_parameter', 'pre_shared_key is not the last extension');
  }
  if (!raw.has(ExtensionType.pskKeyExchangeModes)) {
    throw new ProtocolError('missing_extension', 'pre_shared_key comes without its modes');
  }
  // §9.2 lets such a hello go without both, so nothing is missing from it.
  if (!raw.has(ExtensionType.supportedGroups) && !raw.has(ExtensionType.keyShare)) {
    throw new ProtocolError('handshake_failure', 'the client offers only a pre-shared key');
  }
}
